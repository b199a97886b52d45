//! Where a request came from.

use std::net::SocketAddr;

/// The address of a request's client. A listener puts it in the request's extensions.
#[derive(Debug, Clone, Copy)]
pub(crate) struct ClientAddress(pub SocketAddr);
