//! What answers a listener's requests. It can be replaced while the listener runs.

use std::convert::Infallible;
use std::sync::Arc;

use axum::extract::Request;
use axum::response::Response;
use futures_util::FutureExt;
use futures_util::future::BoxFuture;
use tower::ServiceExt;

use super::limits::Limits;
use super::service::HttpService;

pub(super) type Answer = BoxFuture<'static, Result<Response, Infallible>>;

/// A request keeps the service that it began with, so replacing a handler disturbs no call.
pub(crate) struct Handler {
    /// Its type is erased, so that hyper's server is compiled once for all listeners.
    pub(super) service: Arc<dyn Fn(Request) -> Answer + Send + Sync>,
    pub(super) limits: Limits,
}

impl Handler {
    pub(crate) fn new(service: impl HttpService, limits: Limits) -> Self {
        Self {
            service: Arc::new(move |request| service.clone().oneshot(request).boxed()),
            limits,
        }
    }

    /// The same service, within other limits.
    pub(crate) fn with_limits(&self, limits: Limits) -> Self {
        let service = self.service.clone();
        Self { service, limits }
    }
}
