//! Sends a body on an HTTP/2 stream, no faster than the other side takes it.

use std::error::Error;
use std::future::poll_fn;
use std::pin::Pin;
use std::task::Poll;
use std::time::Duration;

use axum::body::Body;
use bytes::Bytes;
use h2::{Reason, SendStream};
use http::HeaderMap;
use http_body::{Body as _, Frame};
use tokio::time::timeout;

const STALL: Duration = Duration::from_millis(200);

/// HTTP/2 has no use for these, and calls a message that has one malformed (RFC 9113, section 8.2.2).
const CONNECTION_FIELDS: [&str; 6] = [
    "connection",
    "keep-alive",
    "proxy-connection",
    "te",
    "transfer-encoding",
    "upgrade",
];

/// Why a body was not sent whole.
pub(crate) enum Unsent {
    /// The other side has ended the stream or the connection.
    NotTaken,
    /// The body itself failed, and the stream has been reset.
    Failed(axum::Error),
}

/// `note_stall` is called when the other side has given no room for a while. What it returns is kept until there is some.
pub(crate) async fn send_body<Stall>(
    mut stream: SendStream<Bytes>,
    mut body: Body,
    note_stall: impl Fn() -> Stall,
) -> Result<(), Unsent> {
    let mut is_first = true;

    while let Some(frame) = next_frame(&mut stream, &mut body).await? {
        let data = match frame.into_data() {
            Ok(data) => data,
            Err(frame) => {
                let mut trailers = frame.into_trailers().unwrap_or_default();
                remove_connection_fields(&mut trailers);
                return Ok(stream.send_trailers(trailers)?);
            }
        };
        // Receivers take many empty frames for an attack on the whole connection.
        if data.is_empty() {
            continue;
        }

        // The first does not wait, so that a small body leaves together with its head.
        if !std::mem::take(&mut is_first) {
            match timeout(STALL, wait_for_room(&mut stream)).await {
                Ok(outcome) => outcome?,
                Err(_) => {
                    let _stall = note_stall();
                    wait_for_room(&mut stream).await?;
                }
            }
        }
        let is_last = body.is_end_stream();
        stream.send_data(data, is_last)?;
        if is_last {
            return Ok(());
        }
    }
    Ok(stream.send_data(Bytes::new(), true)?)
}

pub(super) fn remove_connection_fields(fields: &mut HeaderMap) {
    if fields
        .keys()
        .any(|name| CONNECTION_FIELDS.contains(&name.as_str()))
    {
        for name in CONNECTION_FIELDS {
            fields.remove(name);
        }
    }
}

async fn next_frame(
    stream: &mut SendStream<Bytes>,
    body: &mut Body,
) -> Result<Option<Frame<Bytes>>, Unsent> {
    let next = poll_fn(|context| match stream.poll_reset(context) {
        Poll::Ready(_) => Poll::Ready(Err(Unsent::NotTaken)),
        Poll::Pending => Pin::new(&mut *body).poll_frame(context).map(Ok),
    });

    next.await?.transpose().map_err(|error| {
        stream.send_reset(reason_to_pass_on(&error));
        Unsent::Failed(error)
    })
}

/// Room is claimed only for data that is at hand. A claim that lies idle can starve the other streams.
async fn wait_for_room(stream: &mut SendStream<Bytes>) -> Result<(), Unsent> {
    stream.reserve_capacity(1);

    while stream.capacity() == 0 {
        let granted = poll_fn(|context| stream.poll_capacity(context)).await;
        granted.ok_or(Unsent::NotTaken)??;
    }
    Ok(())
}

/// gRPC gives these three a status of their own. Others would be untrue on the next hop: `NO_ERROR` says that nothing
/// is missing, and `REFUSED_STREAM` that the request may be sent again.
fn reason_to_pass_on(error: &(dyn Error + 'static)) -> Reason {
    let mut causes = std::iter::successors(Some(error), |&error| error.source());
    let reset = causes.find_map(|cause| cause.downcast_ref::<h2::Error>());

    match reset
        .filter(|reset| reset.is_reset())
        .and_then(h2::Error::reason)
    {
        Some(
            reason @ (Reason::CANCEL | Reason::ENHANCE_YOUR_CALM | Reason::INADEQUATE_SECURITY),
        ) => reason,
        _ => Reason::INTERNAL_ERROR,
    }
}

impl From<h2::Error> for Unsent {
    fn from(_: h2::Error) -> Self {
        Self::NotTaken
    }
}
