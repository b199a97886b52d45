//! A response's body on its way through. Nothing is buffered: each frame is passed on as it arrives.

use std::pin::Pin;
use std::task::{Context, Poll, ready};

use axum::BoxError;
use axum::body::Body;
use bytes::Bytes;
use http_body::{Body as HttpBody, Frame, SizeHint};

use crate::adapters::net::bytes_of_fields;

/// The use of a connection for one exchange, until it is dropped.
pub(super) trait Lease: Send + Unpin + 'static {
    /// A piece of the answer has come.
    fn note_progress(&self) {}

    /// The whole answer has come.
    fn note_end(&mut self) {}
}

struct Download<B, L> {
    body: B,
    lease: L,
    max_trailer_bytes: usize,
}

/// A body that keeps its connection in use until it has been read or dropped.
pub(super) fn download<B>(body: B, mut lease: impl Lease, max_trailer_bytes: usize) -> Body
where
    B: HttpBody<Data = Bytes, Error: Into<BoxError>> + Send + Unpin + 'static,
{
    if body.is_end_stream() {
        lease.note_end();
        return Body::empty();
    }

    Body::new(Download {
        body,
        lease,
        max_trailer_bytes,
    })
}

impl<B, L> HttpBody for Download<B, L>
where
    B: HttpBody<Data = Bytes, Error: Into<BoxError>> + Unpin,
    L: Lease,
{
    type Data = Bytes;
    type Error = BoxError;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, BoxError>>> {
        let next = ready!(Pin::new(&mut self.body).poll_frame(context));
        let Some(frame) = next.transpose().map_err(Into::into)? else {
            self.lease.note_end();
            return Poll::Ready(None);
        };

        self.lease.note_progress();
        if self.body.is_end_stream() {
            self.lease.note_end();
        }

        // They could make our own client end its connection, with all its other calls.
        if frame.trailers_ref().map_or(0, bytes_of_fields) > self.max_trailer_bytes {
            return Poll::Ready(Some(Err("the answer's trailers are too large".into())));
        }
        Poll::Ready(Some(Ok(frame)))
    }

    fn is_end_stream(&self) -> bool {
        self.body.is_end_stream()
    }

    fn size_hint(&self) -> SizeHint {
        self.body.size_hint()
    }
}
