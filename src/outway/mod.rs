//! The Outway: the proxy through which this Peer's clients call other Peers' Services.

mod alias;
mod grants;
mod tokens;

use std::convert::Infallible;
use std::sync::Arc;

pub(crate) use alias::Alias;
use axum::extract::{Request, State};
use axum::middleware::map_request_with_state;
use axum::response::Response;
pub(crate) use grants::{AliasTarget, Grant, Grants};
use http::Method;
use tokens::{Ticket, TokenSource};
use tower::util::option_layer;
use tower::{Service, ServiceBuilder};

use crate::fsc::{Domain, ErrorCode, Refusal, header};
use crate::pdp::{self, Pdp};
use crate::proxy::SendError;
use crate::txlog::{self, OutwayLayer};

/// The request path.
pub(crate) fn service(
    grants: Arc<Grants>,
    log: OutwayLayer,
    pdp: Option<Arc<Pdp>>,
) -> impl Service<Request, Response = Response, Error = Infallible, Future: Send> + Clone + Send + Sync {
    ServiceBuilder::new()
        .layer(map_request_with_state(grants, pick_grant))
        .layer(axum::middleware::map_request(attach_token))
        .layer(log.gate(option_layer(pdp.map(|pdp| map_request_with_state((pdp, Domain::Outway), pdp::enforce)))))
        .service_fn(forward)
}

async fn pick_grant(State(grants): State<Arc<Grants>>, request: Request) -> Result<Request, Response> {
    if request.method() == Method::CONNECT {
        return Err(refuse(Refusal::new(ErrorCode::MethodUnsupported, "the Outway does not support CONNECT")));
    }
    let (mut head, body) = request.into_parts();
    let source = grants.pick(&mut head).await.map_err(refuse)?;
    head.extensions.insert(source);
    Ok(Request::from_parts(head, body))
}

async fn attach_token(mut request: Request) -> Result<Request, Response> {
    let source: Arc<TokenSource> = request.extensions_mut().remove().expect("the grant has been picked");
    let ticket = source.ticket().await.map_err(refuse)?;
    let headers = request.headers_mut();
    headers.insert(header::AUTHORIZATION, ticket.authorization.clone());
    headers.remove(header::REQUEST_PEER_ID);
    request.extensions_mut().insert(ticket.route.clone());
    request.extensions_mut().insert((source, ticket));
    Ok(request)
}

async fn forward(mut request: Request) -> Result<Response, Infallible> {
    let (source, ticket): (Arc<TokenSource>, Arc<Ticket>) =
        request.extensions_mut().remove().expect("it has its token");
    let unreachable = |error: &SendError| {
        let timed_out = matches!(error, SendError::ResponseTimeout(_));
        let code = if timed_out { ErrorCode::ResponseTimeout } else { ErrorCode::InwayUnreachable };
        let (peer, address) = (&ticket.route.destination().service_peer_id, ticket.inway.address());
        Refusal::new(code, format!("the Inway of Peer {peer} at {address}: {error}"))
    };
    let response = txlog::deliver(&ticket.inway, request, unreachable).await.unwrap_or_else(refuse);
    source.learn_from(&ticket, &response);
    Ok(response)
}

fn refuse(refusal: Refusal) -> Response {
    refusal.respond_as(Domain::Outway)
}
