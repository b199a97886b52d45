//! An answer's body, which ends its call.

use std::error::Error;
use std::pin::Pin;
use std::task::{Context, Poll};
use std::time::Instant;

use axum::body::Body;
use bytes::Bytes;
use http_body::{Body as HttpBody, Frame, SizeHint};

use super::call::Call;
use super::diagnosis::Diagnosis;
use crate::standards::fsc::Refusal;

pub(super) struct ObservedBody {
    body: Body,
    call: Call,
    /// Set while it is the other side that the client waits for.
    silent_since: Option<Instant>,
}

impl ObservedBody {
    pub(super) fn new(body: Body, call: Call) -> Self {
        Self {
            body,
            call,
            silent_since: None,
        }
    }

    fn break_off(&mut self) {
        let diagnosis = Diagnosis::broke_off(self.call.direction());
        self.call.end(Some(diagnosis));
    }
}

impl HttpBody for ObservedBody {
    type Data = Bytes;
    type Error = axum::Error;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, axum::Error>>> {
        let Poll::Ready(next) = Pin::new(&mut self.body).poll_frame(context) else {
            self.silent_since.get_or_insert_with(Instant::now);
            return Poll::Pending;
        };
        self.silent_since = None;

        match &next {
            Some(Ok(frame)) => {
                if let Some(trailers) = frame.trailers_ref() {
                    self.call.end(Diagnosis::of_grpc_status(trailers));
                }
            }
            Some(Err(error)) => match refusal_in(error) {
                Some(refusal) => self.call.end(Some(Diagnosis::cut_off(refusal))),
                None => self.break_off(),
            },
            None => self.call.end(None),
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

impl Drop for ObservedBody {
    fn drop(&mut self) {
        if self.call.has_ended() {
            return;
        }

        // A server that has sent the last byte need not ask for more.
        if self.body.is_end_stream() || self.body.size_hint().exact() == Some(0) {
            return self.call.end(None);
        }

        // Then it was our own timeout that closed the connection, whose clock started a moment earlier.
        let nearly_timeout = self.call.idle_timeout().mul_f64(0.9);
        let silence = self.silent_since.map(|since| since.elapsed());
        if silence.is_some_and(|silence| silence >= nearly_timeout) {
            self.break_off();
        }
    }
}

/// Only our own Inway ends a body with a refusal.
fn refusal_in(error: &axum::Error) -> Option<&Refusal> {
    let mut causes = std::iter::successors(error.source(), |&cause| cause.source());
    causes.find_map(|cause| cause.downcast_ref())
}
