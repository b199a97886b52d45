//! What other Managers send: their address, contracts and signatures.

use std::sync::Arc;

use axum::body::Body;
use axum::extract::rejection::PathRejection;
use axum::extract::{FromRequestParts, Path, State};
use http::request::Parts;
use http::{HeaderMap, StatusCode};
use serde::Deserialize;
use utoipa::{IntoParams, ToSchema};

use super::state::Manager;
use crate::adapters::net::{Caller, Room, read_json};
use crate::logic::contracts::{MAX_SIGNED_BYTES, Received, SignatureTarget};
use crate::standards::fsc::contract::{Content, KnownPeer, SignatureType};
use crate::standards::fsc::{Address, ErrorBody, ErrorCode, Parameters, Refusal, header};
use crate::support::free_json::Examined;
use crate::support::metrics::METRICS;

/// Small, because parsed JSON takes many times the memory of its text.
static ROOM: Room = Room::new(MAX_SIGNED_BYTES, 1 << 20);

#[derive(Deserialize, ToSchema)]
struct SignedContent {
    /// The `contractContent` of FSC Core.
    #[schema(value_type = Object, required = true)]
    content: Option<Examined>,
    /// The older name of `content`. If both are given, they must be the same.
    #[schema(value_type = Object, required = false)]
    contract_content: Option<Examined>,
    /// A compact JWS.
    signature: String,
}

/// The calling Peer, with the address that it gives for its Manager.
pub(super) struct Sender(KnownPeer);

#[derive(IntoParams)]
#[into_params(parameter_in = Header)]
#[expect(dead_code, reason = "it describes the header, which `Sender` reads")]
struct SenderHeader {
    /// The https address of the calling Manager.
    #[param(rename = "Fsc-Manager-Address")]
    address: String,
}

/// Tell this Manager where yours is
#[utoipa::path(
    put,
    path = "/v1/announce",
    operation_id = "announce",
    tag = "peers",
    params(SenderHeader),
    responses(
        (status = OK, description = "Noted"),
        (status = "default", description = "A refusal", body = ErrorBody),
    ),
)]
pub(super) async fn announce(
    State(manager): State<Arc<Manager>>,
    Sender(sender): Sender,
) -> Result<(), Refusal> {
    let negotiator = &manager.negotiator;
    negotiator.remember_peer(&sender).await?;

    // The announcement itself has been noted, so this is no reason to refuse it.
    if let Err(error) = negotiator
        .ask_soon(&sender.id, &sender.manager_address)
        .await
    {
        METRICS.task_failed("catch_up", error);
    }
    Ok(())
}

/// Submit a contract, with your acceptance
#[utoipa::path(
    post,
    path = "/v1/contracts",
    operation_id = "submitContract",
    tag = "contracts",
    params(SenderHeader),
    request_body = SignedContent,
    responses(
        (status = CREATED, description = "Stored"),
        (status = "default", description = "A refusal", body = ErrorBody),
    ),
)]
pub(super) async fn submit(
    State(manager): State<Arc<Manager>>,
    sender: Sender,
    body: Body,
) -> Result<StatusCode, Refusal> {
    receive(&manager, sender, None, body).await
}

/// Accept, reject or revoke a contract
#[utoipa::path(
    put,
    path = "/v1/contracts/{hash}/{type}",
    operation_id = "signContract",
    tag = "contracts",
    params(
        ("hash" = String, Path, description = "The content hash"),
        ("type" = inline(SignatureType), Path),
        SenderHeader,
    ),
    request_body = SignedContent,
    responses(
        (status = CREATED, description = "Stored"),
        (status = "default", description = "A refusal", body = ErrorBody),
    ),
)]
pub(super) async fn sign(
    State(manager): State<Arc<Manager>>,
    path: Result<Path<(String, SignatureType)>, PathRejection>,
    sender: Sender,
    body: Body,
) -> Result<StatusCode, Refusal> {
    let Path((hash, kind)) =
        path.map_err(|error| Refusal::new(ErrorCode::NotFound, error.body_text()))?;
    let target = SignatureTarget { hash, kind };
    receive(&manager, sender, Some(target), body).await
}

/// A submission has no `target`.
async fn receive(
    manager: &Manager,
    Sender(sender): Sender,
    target: Option<SignatureTarget>,
    body: Body,
) -> Result<StatusCode, Refusal> {
    let (signed, _room) = read_json::<SignedContent>(body, &ROOM).await?;
    let content = Content::from_members(signed.content, signed.contract_content)
        .map_err(|refusal| refusal.because(format!("sent by Peer {}", sender.id)))?;

    let received = Received {
        sender,
        target,
        content,
        signature: signed.signature,
    };

    manager.negotiator.receive(received).await?;
    Ok(StatusCode::CREATED)
}

impl<S: Sync> FromRequestParts<S> for Sender {
    type Rejection = Refusal;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Self, Refusal> {
        let peer = Caller::of(&parts.extensions)?.peer()?;
        Ok(Self(KnownPeer {
            id: peer.id.clone(),
            name: peer.name.clone(),
            manager_address: manager_address(&parts.headers)?,
        }))
    }
}

fn manager_address(headers: &HeaderMap) -> Result<Address, Refusal> {
    const NAME: &str = "Fsc-Manager-Address";

    let Some(value) = headers.get(header::MANAGER_ADDRESS) else {
        return Err(Parameters::invalid(NAME, "it is missing"));
    };
    let text = String::from_utf8_lossy(value.as_bytes());
    Address::of_peer(&text).map_err(|error| Parameters::invalid(NAME, error))
}
