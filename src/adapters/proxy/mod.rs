//! Sending requests on: to an Inway, a Service, a Manager or a PDP.
//!
//! A client's request goes through `delivery.rs`, `forward.rs` and `upstream.rs`. There it gets a connection from
//! `pool.rs`, as `sharing.rs` allows, and `dial.rs` opens one if needed. `exchange.rs` sends it, by `http1.rs` or
//! `http2.rs`.

mod base_path;
mod delivery;
mod dial;
mod direct_host;
mod download;
mod error;
mod exchange;
mod forward;
mod headers;
mod http1;
mod http2;
mod liveness;
mod origin;
mod outbound;
mod peer_share;
mod pool;
mod protocol;
mod sharing;
mod tcp;
mod upload;
mod upstream;
mod wire;

pub(crate) use base_path::{climbs_out, with_path, without_dot_segments};
pub(crate) use delivery::DeliveryPolicy;
pub(crate) use direct_host::DirectHost;
pub(crate) use error::SendError;
pub(crate) use forward::EndOfTunnel;
pub(crate) use headers::{
    list_items, reads_as, remove_fsc_look_alikes, remove_where, wants_websocket,
};
pub(crate) use outbound::{OutboundProxy, OutboundProxySettings};
pub(crate) use protocol::Protocol;
pub(crate) use upstream::Upstream;
