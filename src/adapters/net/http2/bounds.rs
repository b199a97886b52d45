//! The bounds of an HTTP/2 connection.
//!
//! h2 ends a connection that passes one of its bounds against abuse. Its defaults suit a connection of one client. A
//! connection between gateways carries the calls of many, so there the bounds lie beyond what a few calls can reach.

use crate::adapters::net::limits::Limits;

/// The most streams on one connection.
pub(crate) const MAX_STREAMS: u32 = 256;
/// The most bytes that one stream may have in flight.
const STREAM_WINDOW: u32 = 256 * 1024;
/// Room for every stream at once, so that streams that nobody reads cannot hold up the others.
const CONNECTION_WINDOW: u32 = MAX_STREAMS * STREAM_WINDOW;

/// h2 counts up to 256 bytes for each small frame that has not been read. This holds eight whole windows of frames of
/// one byte. Its default does not hold one.
const SMALL_FRAME_BUDGET: usize = 8 * 256 * STREAM_WINDOW as usize;
/// Streams that were cancelled before we looked at them. All clients of a Peer may give up during one stall of ours.
const MAX_CANCELLED_UNSEEN: usize = 16 * MAX_STREAMS as usize;
/// Malformed streams, in the whole life of a connection.
const MAX_MALFORMED_STREAMS: usize = 100_000;
/// An answer's head is checked after it has been read, so that one that is too large costs only its own call.
const MIN_ANSWER_HEAD: u32 = 4 << 20;

/// Whose calls one incoming connection may carry.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Clients {
    One,
    Many,
}

pub(crate) fn server_builder(limits: &Limits, clients: Clients) -> h2::server::Builder {
    let mut builder = h2::server::Builder::new();
    builder
        .max_concurrent_streams(MAX_STREAMS)
        .initial_window_size(STREAM_WINDOW)
        .initial_connection_window_size(CONNECTION_WINDOW)
        .max_send_buffer_size(STREAM_WINDOW as usize)
        .max_pending_accept_reset_streams(MAX_STREAMS as usize)
        .max_header_list_size(limits.head_buffer());

    if clients == Clients::Many {
        builder
            .max_header_list_size(encoded_head(limits))
            .max_pending_accept_reset_streams(MAX_CANCELLED_UNSEEN)
            .max_local_error_reset_streams(Some(MAX_MALFORMED_STREAMS))
            .data_frame_budget(SMALL_FRAME_BUDGET);
    }
    builder
}

pub(crate) fn client_builder(limits: &Limits) -> h2::client::Builder {
    let mut builder = h2::client::Builder::new();
    builder
        .enable_push(false)
        .initial_max_send_streams(0)
        .initial_window_size(STREAM_WINDOW)
        .initial_connection_window_size(CONNECTION_WINDOW)
        .max_send_buffer_size(STREAM_WINDOW as usize)
        .max_header_list_size(encoded_head(limits).max(MIN_ANSWER_HEAD))
        .max_local_error_reset_streams(Some(MAX_MALFORMED_STREAMS))
        .data_frame_budget(SMALL_FRAME_BUDGET);
    builder
}

/// HTTP/2's compression makes bytes outside ASCII nearly four times as large.
fn encoded_head(limits: &Limits) -> u32 {
    limits.head_buffer().saturating_mul(4)
}
