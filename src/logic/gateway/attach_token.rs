//! The first step of an Outway: the access token for the request's grant.

use std::sync::Arc;
use std::task::{Context, Poll};

use axum::response::{IntoResponse, Response};
use futures_util::future::BoxFuture;
use http::{HeaderMap, Method, Request};
use tower::{Layer, Service};

use super::Grant;
use super::ticket::Ticket;
use crate::logic::txlog::CallNotes;
use crate::standards::fsc::{Domain, ErrorCode, Refusal, header};

/// Gets the access token for each request through an Outway, and refuses the request if there is none to be had.
///
/// An earlier layer must have put a [`Grant`] in the request's extensions. With one grant, that layer is
/// `axum::Extension(grant)`. With more, it picks one by the path or by [`Fsc-Grant-Hash`](header::GRANT_HASH).
///
/// This layer then
///
/// - refuses a request whose `Fsc-Grant-Hash` names another grant;
/// - sets [`Fsc-Authorization`](header::AUTHORIZATION), and removes `Fsc-Grant-Hash` and `Fsc-Request-Peer-Id`;
/// - puts the token's [`Route`](crate::Route) in the extensions, for the [`OutwayLayer`](crate::OutwayLayer) after it;
/// - puts the [`AccessToken`](crate::AccessToken) there too, whose audience tells a proxy of your own where the Inway is;
/// - drops the token when the Inway's answer says that it is no longer good, so that the next call gets a new one.
///
/// ```
/// use axum::{Extension, Router};
/// use kerfstok::{AttachTokenLayer, ForwardToInway, Grant, OutwayLayer, TransactionLog};
///
/// fn outway(grant: Grant, log: TransactionLog) -> Router {
///     let path = tower::ServiceBuilder::new()
///         .layer(Extension(grant))
///         .layer(AttachTokenLayer::new())
///         .layer(OutwayLayer::new(log))
///         .service(ForwardToInway::new());
///     Router::new().fallback_service(path)
/// }
/// ```
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct AttachTokenLayer;

/// The service that [`AttachTokenLayer`] makes.
#[derive(Debug, Clone)]
pub struct AttachToken<S> {
    inner: S,
}

impl AttachTokenLayer {
    /// It needs no settings: each [`Grant`] knows where its tokens come from.
    pub fn new() -> Self {
        Self
    }
}

impl<S> Layer<S> for AttachTokenLayer {
    type Service = AttachToken<S>;

    fn layer(&self, inner: S) -> Self::Service {
        AttachToken { inner }
    }
}

impl<S, B> Service<Request<B>> for AttachToken<S>
where
    B: Send + 'static,
    S: Service<Request<B>> + Clone + Send + 'static,
    S::Response: IntoResponse,
    S::Future: Send,
{
    type Response = Response;
    type Error = S::Error;
    type Future = BoxFuture<'static, Result<Response, S::Error>>;

    fn poll_ready(&mut self, context: &mut Context<'_>) -> Poll<Result<(), S::Error>> {
        self.inner.poll_ready(context)
    }

    fn call(&mut self, mut request: Request<B>) -> Self::Future {
        // The service that was polled ready is the one that must be called.
        let Self { mut inner } = std::mem::replace(self, self.clone());

        Box::pin(async move {
            let (grant, ticket) = match attach(&mut request).await {
                Ok(attached) => attached,
                Err(refusal) => return Ok(refusal.respond_as(Domain::Outway)),
            };

            let response = inner.call(request).await?.into_response();
            grant.learn_from(&ticket, &response);
            Ok(response)
        })
    }
}

async fn attach<B>(request: &mut Request<B>) -> Result<(Grant, Arc<Ticket>), Refusal> {
    refuse_connect(request.method())?;
    let Some(grant) = request.extensions_mut().remove::<Grant>() else {
        let message = "no layer put a Grant in the request's extensions";
        return Err(Refusal::new(ErrorCode::GrantHashMissing, message));
    };
    CallNotes::note_grant(request.extensions(), grant.hash(), grant.provider());
    refuse_other_grant(request.headers(), &grant)?;
    let ticket = grant.ticket().await?;
    CallNotes::note_route(request.extensions(), ticket.token.route());

    let headers = request.headers_mut();
    headers.insert(header::AUTHORIZATION, ticket.authorization.clone());
    headers.remove(header::GRANT_HASH);
    headers.remove(header::REQUEST_PEER_ID);

    let extensions = request.extensions_mut();
    extensions.insert(ticket.token.route().clone());
    extensions.insert(ticket.token.clone());
    extensions.insert(ticket.clone());
    Ok((grant, ticket))
}

/// A client that names a grant must not have its data sent to another Service.
fn refuse_other_grant(headers: &HeaderMap, grant: &Grant) -> Result<(), Refusal> {
    let mut named = headers.get_all(header::GRANT_HASH).iter();
    if named.any(|hash| hash != grant.hash().as_str()) {
        let message = "Fsc-Grant-Hash: this Outway does not call under that grant";
        return Err(Refusal::new(ErrorCode::UnknownGrantHash, message));
    }
    Ok(())
}

/// What goes through a tunnel would not be logged.
pub(crate) fn refuse_connect(method: &Method) -> Result<(), Refusal> {
    if method == Method::CONNECT {
        let message = "the Outway does not support CONNECT";
        return Err(Refusal::new(ErrorCode::MethodUnsupported, message));
    }
    Ok(())
}
