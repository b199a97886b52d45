//! The routes of the admin API, and its OpenAPI description.

use std::sync::Arc;

use axum::Router;
use utoipa::openapi::security::{Http, HttpAuthScheme, SecurityScheme};
use utoipa::{Modify, OpenApi};
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

use super::state::Admin;
use super::{clients, contracts, evidence, failures, journal, logs, settings, stats, suspensions};
use crate::adapters::net;

#[derive(OpenApi)]
#[openapi(
    info(title = "Kerfstok admin API", description = "For the Peer's own operators and auditors."),
    modifiers(&AddBearerScheme),
    security(("token" = []))
)]
struct Description;

/// Says in the description what the security scheme `token` is.
struct AddBearerScheme;

pub(crate) fn router(admin: Arc<Admin>) -> Router {
    let routes = OpenApiRouter::with_openapi(Description::openapi())
        .routes(routes!(logs::get_transaction))
        .routes(routes!(evidence::get_evidence))
        .routes(routes!(logs::get_records))
        .routes(routes!(failures::get_failures))
        .routes(routes!(stats::get_stats))
        .routes(routes!(logs::get_decisions))
        .routes(routes!(journal::get_journal))
        .routes(routes!(contracts::get_contracts, contracts::request))
        .routes(routes!(contracts::get_contract))
        .routes(routes!(contracts::sign))
        .routes(routes!(contracts::renew))
        .routes(routes!(contracts::get_services, contracts::publish))
        .routes(routes!(contracts::get_peers))
        .routes(routes!(clients::get_clients))
        .routes(routes!(settings::get_settings))
        .routes(routes!(settings::reload))
        .routes(routes!(suspensions::list, suspensions::suspend))
        .routes(routes!(suspensions::resume))
        .with_state(admin);
    net::with_description_and_fallbacks(routes.split_for_parts())
}

impl Modify for AddBearerScheme {
    fn modify(&self, description: &mut utoipa::openapi::OpenApi) {
        let bearer = SecurityScheme::Http(Http::new(HttpAuthScheme::Bearer));
        let components = description.components.get_or_insert_default();
        components.add_security_scheme("token", bearer);
    }
}
