//! Sending requests on: to an Inway, a Service, a Manager or a PDP.
//!
//! A client's request goes through `delivery.rs`, `forward.rs` and `upstream.rs`. There it gets a connection from
//! `pool.rs`, which has `dial.rs` open one if needed, and `exchange.rs` sends it.

mod base_path;
mod bodies;
mod delivery;
mod dial;
mod error;
mod exchange;
mod forward;
mod headers;
mod pool;
mod protocol;
mod upstream;

pub(crate) use base_path::{climbs_out, with_path, without_dot_segments};
pub(crate) use delivery::DeliveryPolicy;
pub(crate) use error::SendError;
pub(crate) use headers::{
    list_items, reads_as, remove_fsc_look_alikes, remove_where, wants_websocket,
};
pub(crate) use protocol::Protocol;
pub(crate) use upstream::Upstream;
