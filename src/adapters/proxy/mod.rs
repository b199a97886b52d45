//! Sending requests on: to an Inway, a Service, a Manager or a PDP.
//!
//! A client's request goes through `delivery.rs`, `forward.rs` and `upstream.rs`. There it gets a connection from
//! `pool.rs`, which has `dial.rs` open one if needed, and `exchange.rs` sends it.

mod base_path;
mod bodies;
mod delivery;
mod dial;
mod direct_host;
mod error;
mod exchange;
mod forward;
mod headers;
mod outbound;
mod pool;
mod protocol;
mod tcp;
mod upstream;

pub(crate) use delivery::DeliveryPolicy;
pub(crate) use direct_host::DirectHost;
pub(crate) use error::SendError;
pub(crate) use headers::{list_items, remove_fsc_look_alikes, wants_websocket};
pub(crate) use outbound::{OutboundProxy, OutboundProxySettings};
pub(crate) use protocol::Protocol;
pub(crate) use upstream::Upstream;
