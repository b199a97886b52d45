//! HTTP/2, directly on the crate h2.
//!
//! hyper's wrapper hides what a gateway needs: `100 Continue`, its own pings, and some of the bounds at which h2 ends
//! a whole connection.

mod bounds;
mod empty_frames;
mod receive;
mod send;
mod server;

pub(super) use bounds::{Clients, server_builder};
pub(crate) use bounds::{MAX_STREAMS, client_builder};
pub(crate) use empty_frames::WithoutEmptyFrames;
pub(crate) use receive::ReceivedBody;
pub(crate) use send::{Unsent, send_body};
pub(super) use server::{Http2Connection, PREFACE};
