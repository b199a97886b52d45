//! TLS configurations: versions 1.2 and 1.3, or 1.3 alone if the Group says so, with rustls's suites, which are
//! all forward-secret.
//!
//! Sessions are never resumed. A resumed session skips verification, and connections here are long-lived anyway.

mod any_server;
mod client;
mod failure;
mod handshake;
mod server;

pub(crate) use client::{ClientTls, ExpectedServer};
pub(crate) use handshake::{HTTP1, HTTP2};
pub(crate) use server::{Clients, ServerTls};
