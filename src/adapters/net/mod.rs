//! Listeners: accepting connections, bounding them, and draining them.
//!
//! `listener.rs` accepts a connection, `server.rs` speaks TLS and HTTP on it, and `requests.rs` hands each request to
//! the listener's service.

mod activity;
mod api;
mod body;
mod caller;
mod client_address;
mod date;
mod early_refusal;
mod extensions;
#[cfg(feature = "cli")]
pub(crate) mod grpc;
#[cfg(feature = "cli")]
pub(crate) mod gzip;
mod handler;
mod head_size;
pub(crate) mod http2;
mod io;
mod limits;
mod listener;
mod log_limit;
mod network;
mod places;
mod proxy_protocol;
mod requests;
mod room;
mod seats;
mod server;
mod service;
mod shutdown;
mod spelling;
mod step;
mod watched;

pub(crate) use api::with_description_and_fallbacks;
pub(crate) use body::{WholeBody, read_body, read_json};
pub use caller::Caller;
pub(crate) use caller::CallingPeer;
pub(crate) use client_address::ClientAddress;
pub(crate) use early_refusal::{EarlyRefusal, OnEarlyRefusal};
pub(crate) use handler::Handler;
pub(crate) use head_size::{bytes_of_fields, head_bytes};
pub(crate) use io::Io;
pub(crate) use limits::Limits;
pub(crate) use listener::Listener;
pub(crate) use log_limit::may_log;
pub(crate) use network::Network;
pub(crate) use proxy_protocol::Balancers;
#[cfg(all(feature = "cli", any(test, fuzzing)))]
pub(crate) use proxy_protocol::client_in_proxy_header;
pub(crate) use room::{Room, Share};
pub(crate) use seats::{Seat, Seats};
pub(crate) use service::{HttpService, call_at_once};
pub(crate) use shutdown::Shutdown;
pub(crate) use spelling::{Spelling, Spellings};
pub(crate) use step::{Step, step};
pub(crate) use watched::Watched;
