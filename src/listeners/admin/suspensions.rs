//! Listing, making and ending suspensions.

use std::sync::Arc;

use axum::Json;
use axum::body::Body;
use axum::extract::rejection::PathRejection;
use axum::extract::{Path, RawQuery, State};
use http::{HeaderMap, StatusCode};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::state::Admin;
use super::token::Scope;
use crate::adapters::net::{Room, read_json};
use crate::logic::brakes::ListedSuspension;
use crate::standards::fsc::{ErrorBody, ErrorCode, Parameters, PeerId, Refusal, ServiceName};

const MAX_BODY_BYTES: usize = 16 * 1024;
static ROOM: Room = Room::new(MAX_BODY_BYTES, 1 << 20);

#[derive(Serialize, ToSchema)]
pub(super) struct SuspensionList {
    suspensions: Vec<ListedSuspension>,
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct SuspensionRequest {
    #[schema(value_type = String)]
    peer_id: PeerId,
    /// Without it, all Services.
    #[schema(value_type = Option<String>)]
    service_name: Option<ServiceName>,
    /// For the journal. It is never sent to the Peer.
    #[schema(min_length = 1, max_length = 500)]
    reason: String,
}

/// The Peers that are suspended
///
/// Needs the scope `contracts`.
#[utoipa::path(
    get,
    path = "/v1/suspensions",
    operation_id = "getSuspensions",
    tag = "suspensions",
    responses(
        (status = OK, description = "The list", body = SuspensionList),
        (status = "default", description = "A refusal", body = ErrorBody),
    ),
)]
pub(super) async fn list(
    State(admin): State<Arc<Admin>>,
    RawQuery(query): RawQuery,
    headers: HeaderMap,
) -> Result<Json<SuspensionList>, Refusal> {
    admin
        .authorise_bearer(&headers, &[Scope::Contracts])
        .await?;
    Parameters::parse_strictly(&query.unwrap_or_default(), &[])?;

    let suspensions = admin.suspender.list().await?;
    Ok(Json(SuspensionList { suspensions }))
}

/// Refuse a Peer's calls until it is resumed
///
/// Needs the scope `contracts`.
#[utoipa::path(
    post,
    path = "/v1/suspensions",
    operation_id = "suspendPeer",
    tag = "suspensions",
    request_body = SuspensionRequest,
    responses(
        (status = CREATED, description = "All suspensions of that Peer", body = SuspensionList),
        (status = "default", description = "A refusal", body = ErrorBody),
    ),
)]
pub(super) async fn suspend(
    State(admin): State<Arc<Admin>>,
    RawQuery(query): RawQuery,
    headers: HeaderMap,
    body: Body,
) -> Result<(StatusCode, Json<SuspensionList>), Refusal> {
    let operator = admin
        .authorise_bearer(&headers, &[Scope::Contracts])
        .await?;
    let (request, _room): (SuspensionRequest, _) = read_json(body, &ROOM).await?;
    Parameters::parse_strictly(&query.unwrap_or_default(), &[])?;

    let service = request.service_name.as_ref();
    let reason = request.reason.parse();
    let reason = reason.map_err(|why: String| Refusal::new(ErrorCode::InvalidBody, why))?;

    let suspensions = admin
        .suspender
        .suspend(&request.peer_id, service, &reason, &operator.into())
        .await?;
    Ok((StatusCode::CREATED, Json(SuspensionList { suspensions })))
}

/// Resume a Peer
///
/// Needs the scope `contracts`.
#[utoipa::path(
    delete,
    path = "/v1/suspensions/{peer_id}",
    operation_id = "resumePeer",
    tag = "suspensions",
    params(
        ("peer_id" = String, Path),
        ("service_name" = Option<String>, Query, description = "Without it, every suspension of the Peer ends"),
        ("reason" = Option<String>, Query, description = "For the journal"),
    ),
    responses(
        (status = OK, description = "The suspensions that the Peer still has", body = SuspensionList),
        (status = "default", description = "A refusal", body = ErrorBody),
    ),
)]
pub(super) async fn resume(
    State(admin): State<Arc<Admin>>,
    peer: Result<Path<PeerId>, PathRejection>,
    RawQuery(query): RawQuery,
    headers: HeaderMap,
) -> Result<Json<SuspensionList>, Refusal> {
    let operator = admin
        .authorise_bearer(&headers, &[Scope::Contracts])
        .await?;
    let Path(peer) = peer.map_err(|error| Parameters::invalid("peer_id", error.body_text()))?;

    let query = query.unwrap_or_default();
    let parameters = Parameters::parse_strictly(&query, &["service_name", "reason"])?;
    let service = parameters.one("service_name")?;
    let reason = parameters.one("reason")?;

    let suspensions = admin
        .suspender
        .resume(&peer, service.as_ref(), reason.as_ref(), &operator.into())
        .await?;
    Ok(Json(SuspensionList { suspensions }))
}
