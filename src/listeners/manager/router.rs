//! The routes of the Manager, and its OpenAPI description.

use std::sync::Arc;

use axum::Router;
use axum::extract::Request;
use axum::middleware::{from_fn_with_state, map_request};
use axum::routing::post;
use utoipa::OpenApi;
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

use super::state::Manager;
use super::turns::{Turns, in_turn};
use super::{contracts, grpc, listings, peer, token};
use crate::adapters::net::{self, Caller};
use crate::logic::audit::{CheckpointSigner, checkpoint_routes};
use crate::logic::txlog::{self, TransactionLog};
use crate::standards::fsc::Refusal;

#[derive(OpenApi)]
#[openapi(info(
    title = "Kerfstok Manager",
    description = "FSC Core 2.0.0 and FSC Logging 1.1.0. Every call needs a client certificate of the Group."
))]
struct Description;

pub(crate) fn router(
    manager: Manager,
    log: TransactionLog,
    checkpoints: CheckpointSigner,
) -> Router {
    let turns = Arc::new(Turns::new(manager.store.settings()));
    let log_routes = txlog::logs_routes()
        .route(grpc::PATH, post(grpc::list_records))
        .with_state(log);

    let routes = OpenApiRouter::with_openapi(Description::openapi())
        .routes(routes!(peer::get_peer))
        .routes(routes!(peer::get_jwks))
        .routes(routes!(contracts::announce))
        .routes(routes!(contracts::submit, listings::get_contracts))
        .routes(routes!(contracts::sign))
        .routes(routes!(listings::get_peers))
        .routes(routes!(listings::get_services))
        .routes(routes!(token::post_token))
        .with_state(Arc::new(manager))
        .merge(checkpoint_routes(checkpoints))
        .merge(log_routes);

    net::with_description_and_fallbacks(routes.split_for_parts())
        .layer(from_fn_with_state(turns, in_turn))
        .layer(map_request(add_peer_id))
}

/// Puts the caller's Peer ID in the request's extensions, for every route. A certificate without one is refused.
async fn add_peer_id(Caller(caller): Caller, mut request: Request) -> Result<Request, Refusal> {
    let peer_id = caller.peer()?.id.clone();
    request.extensions_mut().insert(peer_id);
    Ok(request)
}
