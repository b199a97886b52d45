//! The operator's own API. It is never served to other Peers.

mod access;
mod contracts;
mod logs;

use std::sync::Arc;

pub(crate) use access::{AdminToken, Scope};
use axum::Router;
use utoipa::openapi::security::{Http, HttpAuthScheme, SecurityScheme};
use utoipa::{Modify, OpenApi};
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

use crate::contracts::Negotiator;
use crate::decision_log::DecisionLog;
use crate::net;
use crate::store::Store;

pub(crate) struct Admin {
    pub(crate) tokens: Vec<AdminToken>,
    pub(crate) store: Store,
    pub(crate) decisions: DecisionLog,
    /// `None` without a Manager.
    pub(crate) negotiator: Option<Negotiator>,
}

#[derive(OpenApi)]
#[openapi(
    info(title = "Kerfstok admin API", description = "For the Peer's own operators and auditors."),
    modifiers(&Description),
    security(("token" = []))
)]
struct Description;

impl Modify for Description {
    fn modify(&self, description: &mut utoipa::openapi::OpenApi) {
        let bearer = SecurityScheme::Http(Http::new(HttpAuthScheme::Bearer));
        description.components.get_or_insert_default().add_security_scheme("token", bearer);
    }
}

pub(crate) fn router(admin: Admin) -> Router {
    let routes = OpenApiRouter::with_openapi(Description::openapi())
        .routes(routes!(logs::get_transaction))
        .routes(routes!(logs::get_records))
        .routes(routes!(logs::get_decisions))
        .routes(routes!(contracts::get_contracts, contracts::request))
        .routes(routes!(contracts::get_contract))
        .routes(routes!(contracts::sign))
        .routes(routes!(contracts::get_services, contracts::publish))
        .routes(routes!(contracts::get_peers))
        .with_state(Arc::new(admin));
    net::finish(routes.split_for_parts())
}
