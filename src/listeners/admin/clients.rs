//! Listing the Outway's named applications.

use std::sync::Arc;

use axum::Json;
use axum::extract::{RawQuery, State};
use http::HeaderMap;
use serde::Serialize;
use utoipa::ToSchema;

use super::state::Admin;
use super::token::Scope;
use crate::listeners::outway::ClientSummary;
use crate::standards::fsc::{ErrorBody, Parameters, Refusal};

#[derive(Serialize, ToSchema)]
pub(super) struct ClientList {
    clients: Vec<ClientSummary>,
}

/// Our own applications, and what each may call through the Outway
///
/// Needs the scope `contracts`. While the list is empty, whoever reaches the Outway may call everything.
#[utoipa::path(
    get,
    path = "/v1/clients",
    operation_id = "getClients",
    tag = "contracts",
    responses(
        (status = OK, description = "In the order of their names", body = ClientList),
        (status = "default", description = "A refusal", body = ErrorBody),
    ),
)]
pub(super) async fn get_clients(
    State(admin): State<Arc<Admin>>,
    RawQuery(query): RawQuery,
    headers: HeaderMap,
) -> Result<Json<ClientList>, Refusal> {
    admin
        .authorise_bearer(&headers, &[Scope::Contracts])
        .await?;
    Parameters::parse_refusing_filters(&query.unwrap_or_default(), &[])?;

    let clients = admin.outway_clients.clone();
    Ok(Json(ClientList { clients }))
}
