//! The bounds that every listener's service has, and how our own steps call each other.

use std::convert::Infallible;
use std::task::{Context, Waker};

use axum::extract::Request;
use axum::response::Response;
use tower::Service;

/// A tower service that answers every request, and that the connections of a listener can share.
pub(crate) trait HttpService:
    Service<Request, Response = Response, Error = Infallible, Future: Send>
    + Clone
    + Send
    + Sync
    + 'static
{
}

impl<S> HttpService for S where
    S: Service<Request, Response = Response, Error = Infallible, Future: Send>
        + Clone
        + Send
        + Sync
        + 'static
{
}

/// Calls one of our own steps, which are always ready. `oneshot` would put another future around that of each call.
pub(crate) fn call_at_once<S: HttpService>(step: &S, request: Request) -> S::Future {
    let mut step = step.clone();

    let readiness = step.poll_ready(&mut Context::from_waker(Waker::noop()));
    assert!(readiness.is_ready(), "a step of ours must always be ready");
    step.call(request)
}
