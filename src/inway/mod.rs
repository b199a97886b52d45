//! The Inway: the proxy through which other Peers call this Peer's Services.

mod services;
mod signers;

use std::convert::Infallible;
use std::sync::Arc;

use axum::extract::{Request, State};
use axum::middleware::map_request_with_state;
use axum::response::Response;
use http::HeaderValue;
pub(crate) use services::{OfferedService, Services};
pub(crate) use signers::{SignerSource, Signers};
use tower::util::option_layer;
use tower::{Service, ServiceBuilder};

use crate::contracts::Ledger;
use crate::fsc::{self, Domain, ErrorCode, Refusal, Route, header};
use crate::net::Caller;
use crate::pdp::{self, Pdp};
use crate::txlog::InwayLayer;

/// The request path.
pub(crate) fn service(
    signers: Arc<Signers>,
    ledger: Ledger,
    log: InwayLayer,
    pdp: Option<Arc<Pdp>>,
    services: Arc<Services>,
) -> impl Service<Request, Response = Response, Error = Infallible, Future: Send> + Clone + Send + Sync {
    ServiceBuilder::new()
        .layer(map_request_with_state((signers, ledger), verify_token))
        .layer(log)
        .layer(option_layer(pdp.map(|pdp| map_request_with_state((pdp, Domain::Inway), pdp::enforce))))
        .service_fn(move |request| forward(services.clone(), request))
}

async fn verify_token(
    State((signers, ledger)): State<(Arc<Signers>, Ledger)>,
    mut request: Request,
) -> Result<Request, Response> {
    let caller = Caller::of(request.extensions()).map_err(refuse)?.clone();
    let peer = &caller.peer().map_err(refuse)?.id;
    let token = signers.verify(request.headers(), caller.certificate(), peer).await.map_err(refuse)?;
    check_contract(&ledger, token.route()).map_err(refuse)?;
    // Applications authorise on this header, so whatever the caller put there is overwritten.
    let peer = HeaderValue::from_str(peer.as_str()).expect("a Peer ID is printable ASCII");
    request.headers_mut().insert(header::REQUEST_PEER_ID, peer);
    request.extensions_mut().insert(token.route().clone());
    Ok(request)
}

/// A token outlives a revocation. A contract that another Manager keeps is unknown here, and its token decides.
fn check_contract(ledger: &Ledger, route: &Route) -> Result<(), Refusal> {
    match ledger.recent().connection(route.grant_hash().as_str()).map(|(contract, _)| contract.state(fsc::now())) {
        Some(state) if state.has_ended() => {
            Err(Refusal::new(ErrorCode::AccessTokenInvalid, format!("the token's contract is {state}")))
        }
        _ => Ok(()),
    }
}

async fn forward(services: Arc<Services>, request: Request) -> Result<Response, Infallible> {
    Ok(services.forward(request).await.unwrap_or_else(refuse))
}

fn refuse(refusal: Refusal) -> Response {
    refusal.respond_as(Domain::Inway)
}
