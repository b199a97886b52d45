//! Bodies on their way through. Nothing is buffered: each frame is passed on as it arrives.

use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};

use axum::body::Body;
use bytes::Bytes;
use http_body::{Frame, SizeHint};
use parking_lot::Mutex;
use tokio::time::Instant;

use super::headers;
use super::pool::Lease;

/// When a request body last moved. An upload may take as long as it likes, as long as it does move.
#[derive(Clone)]
pub(super) struct Progress(Arc<Mutex<Instant>>);

/// A body that shows each frame to `inspect`, which lives as long as the body does.
struct Inspected<B, F> {
    body: B,
    inspect: F,
}

impl Progress {
    pub(super) fn last(&self) -> Instant {
        *self.0.lock()
    }
}

/// Follows a request body, unless it is empty.
pub(super) fn upload(body: &mut Body) -> Option<Progress> {
    if http_body::Body::is_end_stream(body) {
        return None;
    }
    let progress = Progress(Arc::new(Mutex::new(Instant::now())));
    let moved = progress.clone();
    let inspect = move |frame: &mut Frame<Bytes>| {
        *moved.0.lock() = Instant::now();
        if let Some(trailers) = frame.trailers_mut() {
            headers::clean_request_trailers(trailers);
        }
    };
    *body = Body::new(Inspected { body: std::mem::take(body), inspect });
    Some(progress)
}

/// A response body that keeps its connection until it has been read or dropped.
pub(super) fn download(body: hyper::body::Incoming, lease: Lease) -> Body {
    Body::new(Inspected { body, inspect: move |_: &mut Frame<Bytes>| _ = &lease })
}

impl<B, F> http_body::Body for Inspected<B, F>
where
    B: http_body::Body<Data = Bytes> + Unpin,
    F: FnMut(&mut Frame<Bytes>) + Unpin,
{
    type Data = Bytes;
    type Error = B::Error;

    fn poll_frame(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Option<Result<Frame<Bytes>, B::Error>>> {
        let mut next = ready!(Pin::new(&mut self.body).poll_frame(context));
        if let Some(Ok(frame)) = &mut next {
            (self.inspect)(frame);
        }
        Poll::Ready(next)
    }

    fn is_end_stream(&self) -> bool {
        self.body.is_end_stream()
    }

    fn size_hint(&self) -> SizeHint {
        self.body.size_hint()
    }
}
