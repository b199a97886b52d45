//! Listeners: accepting connections, bounding them, and draining them.

mod api;
mod limits;
mod listener;
mod requests;
mod shutdown;
mod stream;

pub(crate) use api::{Caller, finish, read_body};
pub(crate) use limits::Limits;
pub(crate) use listener::Listener;
pub(crate) use shutdown::Shutdown;
pub(crate) use stream::{Io, Watched};
