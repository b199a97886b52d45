//! Contracts, Services and Peers. Every route needs the scope `contracts`.

use std::sync::Arc;

use axum::Json;
use axum::body::Body;
use axum::extract::rejection::PathRejection;
use axum::extract::{FromRequestParts, Path};
use http::StatusCode;
use http::request::Parts;
use http_body::Body as _;
use serde::Serialize;
use utoipa::ToSchema;

use super::state::Admin;
use super::token::Scope;
use crate::adapters::net::{Room, read_json};
use crate::logic::contracts::{
    ConnectionRequest, Negotiator, PublicationRequest, RenewalRequest, Summary,
};
use crate::standards::fsc::contract::{KnownPeer, ServiceListing, SignatureType};
use crate::standards::fsc::{ErrorBody, ErrorCode, Parameters, Refusal};

/// Half of what a Manager takes, which leaves room for the rest of the contract.
const MAX_BODY_BYTES: usize = 32 * 1024;
static ROOM: Room = Room::new(MAX_BODY_BYTES, 1 << 20);

/// Gives a handler the negotiator, and refuses a request whose token lacks the scope `contracts`.
pub(super) struct Authorised(Negotiator);

#[derive(Serialize, ToSchema)]
pub(super) struct ContractList {
    contracts: Vec<Summary>,
}

#[derive(Serialize, ToSchema)]
pub(super) struct ServiceList {
    services: Vec<ServiceListing>,
}

#[derive(Serialize, ToSchema)]
pub(super) struct PeerList {
    peers: Vec<KnownPeer>,
}

/// All contracts, the newest first
#[utoipa::path(
    get,
    path = "/v1/contracts",
    operation_id = "getContracts",
    tag = "contracts",
    responses(
        (status = OK, description = "The list", body = ContractList),
        (status = "default", description = "A refusal", body = ErrorBody),
    ),
)]
pub(super) async fn get_contracts(
    Authorised(negotiator): Authorised,
) -> Result<Json<ContractList>, Refusal> {
    let contracts = negotiator.summaries().await?;
    Ok(Json(ContractList { contracts }))
}

/// Request leave to call a Service
#[utoipa::path(
    post,
    path = "/v1/contracts",
    operation_id = "requestContract",
    tag = "contracts",
    request_body = ConnectionRequest,
    responses(
        (status = CREATED, description = "Signed, and sent or queued", body = Summary),
        (status = "default", description = "A refusal", body = ErrorBody),
    ),
)]
pub(super) async fn request(
    Authorised(negotiator): Authorised,
    body: Body,
) -> Result<(StatusCode, Json<Summary>), Refusal> {
    let (request, _room) = read_json(body, &ROOM).await?;
    let contract = negotiator.request_connection(request).await?;
    Ok((StatusCode::CREATED, Json(contract)))
}

/// One contract
#[utoipa::path(
    get,
    path = "/v1/contracts/{hash}",
    operation_id = "getContract",
    tag = "contracts",
    params(("hash" = String, Path, description = "The start of its hash, or of a grant's")),
    responses(
        (status = OK, description = "The contract", body = Summary),
        (status = "default", description = "A refusal", body = ErrorBody),
    ),
)]
pub(super) async fn get_contract(
    Authorised(negotiator): Authorised,
    path: Result<Path<String>, PathRejection>,
) -> Result<Json<Summary>, Refusal> {
    let Path(hash) = path.map_err(not_found)?;
    let contract = negotiator.summary(&hash).await?;
    Ok(Json(contract))
}

/// Accept, reject or revoke a contract
#[utoipa::path(
    put,
    path = "/v1/contracts/{hash}/{type}",
    operation_id = "signContract",
    tag = "contracts",
    params(
        ("hash" = String, Path, description = "The start of its hash, or of a grant's"),
        ("type" = inline(SignatureType), Path),
    ),
    responses(
        (status = OK, description = "Signed, and sent or queued", body = Summary),
        (status = "default", description = "A refusal", body = ErrorBody),
    ),
)]
pub(super) async fn sign(
    Authorised(negotiator): Authorised,
    path: Result<Path<(String, SignatureType)>, PathRejection>,
) -> Result<Json<Summary>, Refusal> {
    let Path((hash, kind)) = path.map_err(not_found)?;
    let contract = negotiator.sign(&hash, kind).await?;
    Ok(Json(contract))
}

/// Renew a contract, by proposing a successor with the same grants
#[utoipa::path(
    post,
    path = "/v1/contracts/{hash}/renew",
    operation_id = "renewContract",
    tag = "contracts",
    params(("hash" = String, Path, description = "The start of its hash, or of a grant's")),
    request_body = Option<RenewalRequest>,
    responses(
        (status = CREATED, description = "The successor", body = Summary),
        (status = "default", description = "A refusal", body = ErrorBody),
    ),
)]
pub(super) async fn renew(
    Authorised(negotiator): Authorised,
    path: Result<Path<String>, PathRejection>,
    body: Body,
) -> Result<(StatusCode, Json<Summary>), Refusal> {
    let Path(hash) = path.map_err(not_found)?;
    let request = if body.is_end_stream() {
        RenewalRequest::default()
    } else {
        read_json(body, &ROOM).await?.0
    };

    let successor = negotiator.renew(&hash, request).await?;
    Ok((StatusCode::CREATED, Json(successor)))
}

/// The Services in this Peer's Directories
#[utoipa::path(
    get,
    path = "/v1/services",
    operation_id = "getServices",
    tag = "contracts",
    responses(
        (status = OK, description = "The list", body = ServiceList),
        (status = "default", description = "A refusal", body = ErrorBody),
    ),
)]
pub(super) async fn get_services(
    Authorised(negotiator): Authorised,
) -> Result<Json<ServiceList>, Refusal> {
    let services = negotiator.all_services(None).await?;
    Ok(Json(ServiceList { services }))
}

/// Publish a Service in each Directory
#[utoipa::path(
    post,
    path = "/v1/services",
    operation_id = "publishService",
    tag = "contracts",
    request_body = PublicationRequest,
    responses(
        (status = CREATED, description = "Signed, and sent or queued", body = ContractList),
        (status = "default", description = "A refusal", body = ErrorBody),
    ),
)]
pub(super) async fn publish(
    Authorised(negotiator): Authorised,
    body: Body,
) -> Result<(StatusCode, Json<ContractList>), Refusal> {
    let (request, _room) = read_json(body, &ROOM).await?;
    let contracts = negotiator.publish(request).await?;
    Ok((StatusCode::CREATED, Json(ContractList { contracts })))
}

/// The Peers that this one or its Directories know
#[utoipa::path(
    get,
    path = "/v1/peers",
    operation_id = "getPeers",
    tag = "contracts",
    responses(
        (status = OK, description = "The list", body = PeerList),
        (status = "default", description = "A refusal", body = ErrorBody),
    ),
)]
pub(super) async fn get_peers(
    Authorised(negotiator): Authorised,
) -> Result<Json<PeerList>, Refusal> {
    let peers = negotiator.all_peers().await?;
    Ok(Json(PeerList { peers }))
}

fn not_found(error: PathRejection) -> Refusal {
    Refusal::new(ErrorCode::NotFound, error.body_text())
}

impl FromRequestParts<Arc<Admin>> for Authorised {
    type Rejection = Refusal;

    async fn from_request_parts(parts: &mut Parts, admin: &Arc<Admin>) -> Result<Self, Refusal> {
        let scopes = [Scope::Contracts];
        let operator = admin.authorise_bearer(&parts.headers, &scopes).await?;

        // These lists come whole, so to ask for a page or an order does no harm.
        let query = parts.uri.query().unwrap_or_default();
        Parameters::parse_refusing_filters(query, &["limit", "cursor", "sort_order"])?;

        let negotiator = admin.require_negotiator()?;
        Ok(Self(negotiator.by(operator.into())))
    }
}
