//! Where a request came from.

use std::net::SocketAddr;

/// In each request's extensions. With its port, it also tells one open connection from another.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct ClientAddress(pub(crate) SocketAddr);
