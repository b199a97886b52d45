//! The Manager: the API that other Peers call for tokens, keys and records.

mod checkpoint;
mod grpc;
mod peer;
mod token;

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use axum::Router;
use axum::extract::Request;
use axum::middleware::map_request;
use utoipa::OpenApi;
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

use crate::fsc::{Address, Refusal, ServiceName};
use crate::net::{self, Caller};
use crate::pki::LocalPeer;
use crate::store::Store;
use crate::txlog::seal::Notary;
use crate::txlog::{self, TransactionLog};

pub(crate) struct Manager {
    pub(crate) local: LocalPeer,
    pub(crate) store: Store,
    pub(crate) notary: Notary,
    /// The Inway of each Service that this Peer offers.
    pub(crate) inways: HashMap<ServiceName, Address>,
    pub(crate) token_lifetime: Duration,
}

#[derive(OpenApi)]
#[openapi(info(
    title = "Kerfstok Manager",
    description = "FSC Core 2.0.0 and FSC Logging 1.1.0. Every call needs a client certificate of the Group."
))]
struct Description;

pub(crate) fn router(manager: Manager, log: TransactionLog) -> Router {
    let routes = OpenApiRouter::with_openapi(Description::openapi())
        .routes(routes!(peer::get_peer))
        .routes(routes!(peer::get_jwks))
        .routes(routes!(token::post_token))
        .routes(routes!(checkpoint::get_checkpoint))
        .with_state(Arc::new(manager))
        .merge(txlog::logs_routes().route(grpc::PATH, axum::routing::post(grpc::list_records)).with_state(log));
    net::finish(routes.split_for_parts()).layer(map_request(identify))
}

/// Every route needs to know the calling Peer.
async fn identify(Caller(caller): Caller, mut request: Request) -> Result<Request, Refusal> {
    request.extensions_mut().insert(caller.peer()?.id.clone());
    Ok(request)
}
