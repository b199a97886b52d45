//! A request's body on its way through. Each frame is passed on as it arrives.
//!
//! Over HTTP/2 its beginning is also kept until the answer comes, because the server may refuse the stream and ask for
//! it again.

use std::collections::VecDeque;
use std::pin::Pin;
use std::sync::{Arc, LazyLock};
use std::task::{Context, Poll};

use axum::body::Body;
use axum::extract::Request;
use bytes::Bytes;
use http::HeaderMap;
use http_body::{Body as HttpBody, Frame, SizeHint};
use parking_lot::Mutex;
use tokio::time::Instant;

use super::headers;
use crate::adapters::net::bytes_of_fields;
use crate::standards::fsc::{PeerId, Route};
use crate::support::shares::{Claim, Shares};

/// The most of one body that is kept. A larger body can be sent again too, if the refusal comes before more has left.
const MAX_KEPT_BYTES: usize = 1 << 20;
/// Each call may keep this much. What it keeps beyond that comes out of the budget.
const FREE_BYTES: usize = 16 * 1024;
/// For all calls of the process together, so that memory stays flat when a server is slow.
/// Each calling Peer has a share, and so have the requests of our own, which have no Peer.
static BUDGET: LazyLock<Shares<Option<PeerId>>> = LazyLock::new(|| Shares::new(32 << 20));
/// What keeping a frame costs, apart from its data.
const BYTES_PER_FRAME: usize = 128;
/// Larger trailers can make a server end the connection, with all its other calls.
const MAX_TRAILER_BYTES: usize = 8 * 1024;

pub(super) struct Upload(Arc<Mutex<State>>);

struct State {
    source: Body,
    has_ended: bool,
    /// All that has been taken from the source. `None` once something has been taken that is not here.
    kept: Option<Kept>,
    keeps_more: bool,
    last_moved: Instant,
    awaits_client: bool,
}

#[derive(Default)]
struct Kept {
    pieces: VecDeque<Piece>,
    bytes: usize,
    caller: Option<PeerId>,
    of_budget: Vec<Claim>,
}

/// A frame that can be cloned.
#[derive(Clone)]
enum Piece {
    Data(Bytes),
    Trailers(Box<HeaderMap>),
}

/// The body of one attempt: first what earlier attempts have taken, and then the rest.
struct Attempt {
    again: VecDeque<Piece>,
    state: Arc<Mutex<State>>,
}

impl Upload {
    /// Takes a request's body. `None` if it is empty.
    pub(super) fn take(request: &mut Request) -> Option<Self> {
        if request.body().is_end_stream() {
            return None;
        }
        let route = request.extensions().get::<Route>();
        let kept = Kept {
            caller: route.map(|route| route.source().outway_peer_id.clone()),
            ..Kept::default()
        };

        Some(Self(Arc::new(Mutex::new(State {
            source: std::mem::take(request.body_mut()),
            has_ended: false,
            kept: Some(kept),
            keeps_more: true,
            last_moved: Instant::now(),
            awaits_client: false,
        }))))
    }

    /// The body from its start. `None` if that is no longer to be had.
    pub(super) fn start_over(&self) -> Option<Body> {
        let again = self.0.lock().kept.as_ref()?.pieces.clone();
        Some(Body::new(Attempt {
            again,
            state: self.0.clone(),
        }))
    }

    /// For HTTP/1.1, where a server cannot say that it has done nothing with a request.
    pub(super) fn keep_no_more(&self) {
        self.0.lock().keeps_more = false;
    }

    /// An upload may take as long as it likes, as long as it does move.
    pub(super) fn last_moved(&self) -> Instant {
        self.0.lock().last_moved
    }

    /// Whether it is the client, and not the server, that the body is waiting for.
    pub(super) fn awaits_client(&self) -> bool {
        self.0.lock().awaits_client
    }
}

impl Drop for Upload {
    /// The last attempt may go on for long after the answer has begun.
    fn drop(&mut self) {
        self.0.lock().kept = None;
    }
}

impl State {
    fn poll_source(
        &mut self,
        context: &mut Context<'_>,
    ) -> Poll<Option<Result<Piece, axum::Error>>> {
        if self.has_ended {
            return Poll::Ready(None);
        }

        let polled = Pin::new(&mut self.source).poll_frame(context);
        self.awaits_client = polled.is_pending();
        let Poll::Ready(next) = polled else {
            return Poll::Pending;
        };
        self.last_moved = Instant::now();

        let piece = next.map(|frame| frame.and_then(Piece::cleaned));
        match &piece {
            Some(Ok(piece)) => self.keep(piece),
            Some(Err(_)) => self.kept = None,
            None => self.has_ended = true,
        }
        Poll::Ready(piece)
    }

    fn keep(&mut self, piece: &Piece) {
        let kept = self.kept.take().filter(|_| self.keeps_more);
        self.kept = kept.and_then(|kept| kept.with(piece));
    }
}

impl Kept {
    /// `None` if there is no room for it.
    fn with(mut self, piece: &Piece) -> Option<Self> {
        let cost = piece.data_bytes() + BYTES_PER_FRAME;
        self.bytes += cost;
        if self.bytes > MAX_KEPT_BYTES {
            return None;
        }

        if self.bytes > FREE_BYTES {
            self.of_budget.push(BUDGET.claim(&self.caller, cost)?);
        }
        self.pieces.push_back(piece.clone());
        Some(self)
    }
}

impl Piece {
    fn cleaned(frame: Frame<Bytes>) -> Result<Self, axum::Error> {
        let mut trailers = match frame.into_data() {
            Ok(data) => return Ok(Self::Data(data)),
            Err(frame) => frame.into_trailers().unwrap_or_default(),
        };

        headers::clean_request_trailers(&mut trailers);
        if bytes_of_fields(&trailers) > MAX_TRAILER_BYTES {
            let why = format!("its trailers exceed {MAX_TRAILER_BYTES} bytes");
            return Err(axum::Error::new(why));
        }
        Ok(Self::Trailers(Box::new(trailers)))
    }

    fn data_bytes(&self) -> usize {
        match self {
            Self::Data(data) => data.len(),
            Self::Trailers(_) => 0,
        }
    }

    fn into_frame(self) -> Frame<Bytes> {
        match self {
            Self::Data(data) => Frame::data(data),
            Self::Trailers(trailers) => Frame::trailers(*trailers),
        }
    }
}

impl HttpBody for Attempt {
    type Data = Bytes;
    type Error = axum::Error;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, Self::Error>>> {
        let next = match self.again.pop_front() {
            Some(piece) => Poll::Ready(Some(Ok(piece))),
            None => self.state.lock().poll_source(context),
        };
        next.map_ok(Piece::into_frame)
    }

    fn is_end_stream(&self) -> bool {
        let state = self.state.lock();
        self.again.is_empty() && (state.has_ended || state.source.is_end_stream())
    }

    fn size_hint(&self) -> SizeHint {
        let again: usize = self.again.iter().map(Piece::data_bytes).sum();

        match self.state.lock().source.size_hint().exact() {
            Some(rest) => SizeHint::with_exact(rest + again as u64),
            None => SizeHint::default(),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn one_peers_uploads_leave_memory_for_anothers() {
        let piece = Piece::Data(vec![0; MAX_KEPT_BYTES / 2].into());
        let keep_for = |peer: &str| {
            let kept = Kept {
                caller: peer.parse().ok(),
                ..Kept::default()
            };
            kept.with(&piece)
        };

        let slow = Vec::from_iter(std::iter::from_fn(|| keep_for("slow")));

        assert!(slow.len() > 50);
        assert!(keep_for("other").is_some());
    }
}
