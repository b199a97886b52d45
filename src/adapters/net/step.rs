//! A step in a gateway's request path, as a tower layer.
//!
//! axum's `map_request` would do, but it moves the request through several large futures, which a call notices.

use std::convert::Infallible;
use std::sync::Arc;
use std::task::{Context, Poll};

use axum::extract::Request;
use axum::response::Response;
use futures_util::future::BoxFuture;
use tower::layer::layer_fn;
use tower::{Layer, Service};

use super::service::{HttpService, call_at_once};
use crate::standards::fsc::{Domain, Refusal};

/// Prepares a request for what follows, or refuses it.
pub(crate) trait Step: Send + Sync + 'static {
    fn apply(&self, request: &mut Request) -> impl Future<Output = Result<(), Refusal>> + Send;

    /// The gateway in whose name it refuses.
    fn domain(&self) -> Domain;
}

/// A step, and all that follows it.
pub(crate) struct Stepped<T, S>(Arc<Shared<T, S>>);

struct Shared<T, S> {
    step: T,
    next: S,
}

/// A step as a layer.
pub(crate) fn step<T: Step + Clone, S>(step: T) -> impl Layer<S, Service = Stepped<T, S>> {
    layer_fn(move |next| {
        let step = step.clone();
        Stepped(Arc::new(Shared { step, next }))
    })
}

impl<T: Step, S: HttpService> Service<Request> for Stepped<T, S> {
    type Response = Response;
    type Error = Infallible;
    type Future = BoxFuture<'static, Result<Response, Infallible>>;

    /// Always ready: each call gets its own clone of what follows.
    fn poll_ready(&mut self, _: &mut Context<'_>) -> Poll<Result<(), Infallible>> {
        Poll::Ready(Ok(()))
    }

    fn call(&mut self, mut request: Request) -> Self::Future {
        let shared = self.0.clone();
        Box::pin(async move {
            let Shared { step, next } = &*shared;
            if let Err(refusal) = step.apply(&mut request).await {
                return Ok(refusal.respond_as(step.domain()));
            }

            call_at_once(next, request).await
        })
    }
}

impl<T, S> Clone for Stepped<T, S> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}
