//! Where a request comes from.

use std::net::SocketAddr;

/// In a request's extensions: the other end of its connection, or the client that a trusted load balancer names.
#[derive(Debug, Clone, Copy)]
pub(crate) struct ClientAddress(pub(crate) SocketAddr);
