//! Where a request came from.

use std::net::SocketAddr;

/// In a request's extensions: the other end of its connection, or the client that a trusted load balancer names.
///
/// With its port, it also tells one open connection from another.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct ClientAddress(pub(crate) SocketAddr);
