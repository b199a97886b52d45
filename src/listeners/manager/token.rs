//! `POST /v1/token`: OAuth's client credentials flow, with tokens bound to the caller's certificate (RFC 8705).

use std::sync::Arc;

use axum::body::Body;
use axum::extract::State;
use axum::response::{IntoResponse, Response};
use axum::{Extension, Json};
use http::StatusCode;
use http::header::CACHE_CONTROL;
use serde::Serialize;
use utoipa::ToSchema;

use super::state::Manager;
use crate::adapters::net::{Caller, Room, may_log, read_body};
use crate::logic::contracts::ContractSnapshot;
use crate::standards::fsc::contract::{Connection, Contract, ContractState};
use crate::standards::fsc::{
    self, Claims, ErrorBody, ErrorCode, GrantHash, MAX_TOKEN_BYTES, Parameters, PeerId, Refusal,
};
use crate::support::metrics::METRICS;

const MAX_FORM_BYTES: usize = 16 * 1024;
static ROOM: Room = Room::new(MAX_FORM_BYTES, 8 << 20);

#[derive(ToSchema)]
#[expect(
    dead_code,
    reason = "it describes the form, which `requested_grant` reads"
)]
struct TokenRequest {
    #[schema(pattern = "^client_credentials$")]
    grant_type: String,
    /// The hash of a connection grant.
    #[schema(max_length = 1024)]
    scope: String,
    /// The caller's Peer ID.
    client_id: String,
}

#[derive(Serialize, ToSchema)]
struct Token {
    access_token: String,
    token_type: &'static str,
    /// Seconds.
    expires_in: i64,
}

/// An error as RFC 6749, section 5.2 has it.
#[derive(Serialize, ToSchema)]
struct TokenError {
    error: &'static str,
    error_description: String,
}

enum Failure {
    /// With a description for the caller.
    Denied(OAuthError, String),
    /// Our own fault, for which OAuth has no code. The caller must not take it for a no.
    Unavailable(Refusal),
}

/// The error codes of RFC 6749, section 5.2.
#[derive(Clone, Copy)]
enum OAuthError {
    InvalidRequest,
    InvalidClient,
    InvalidGrant,
    InvalidScope,
    UnauthorizedClient,
    UnsupportedGrantType,
}

/// An access token for a connection grant
#[utoipa::path(
    post,
    path = "/v1/token",
    operation_id = "getToken",
    tag = "tokens",
    request_body(content = TokenRequest, content_type = "application/x-www-form-urlencoded"),
    responses(
        (status = OK, description = "A token that is bound to the caller's certificate", body = Token),
        (status = BAD_REQUEST, description = "No token", body = TokenError),
        (status = SERVICE_UNAVAILABLE, description = "The database is not available", body = ErrorBody),
    ),
)]
pub(super) async fn post_token(
    State(manager): State<Arc<Manager>>,
    caller: Caller,
    Extension(peer): Extension<PeerId>,
    body: Body,
) -> Response {
    match issue(&manager, &caller, &peer, body).await {
        Ok(token) => ([(CACHE_CONTROL, "no-store")], Json(token)).into_response(),
        Err(Failure::Denied(error, description)) => deny(&peer, error, &description),
        Err(Failure::Unavailable(refusal)) => refusal.into_response(),
    }
}

async fn issue(
    manager: &Manager,
    Caller(caller): &Caller,
    peer: &PeerId,
    body: Body,
) -> Result<Token, Failure> {
    let hash = requested_grant(body, peer).await?;

    let contracts = manager.negotiator.contract_cache();
    let current = tokio::try_join!(contracts.current(), manager.suspensions.refresh());
    let (snapshot, ()) = current.map_err(|error| Failure::Unavailable(error.into()))?;
    let (contract, grant) = find_grant(&snapshot, &hash, peer, &manager.local.id)?;

    let now = fsc::now();
    let state = contract.state(now);
    if state != ContractState::Valid {
        let why = format!("the grant's contract is {state}, and not valid");
        return Err(OAuthError::InvalidGrant.because(why));
    }

    // The Service may have been published so after the contract was made.
    if let Err(why) = snapshot.check_names_delegator(&grant.route) {
        let why = format!("{why}; revoke this contract, and request a new one");
        return Err(OAuthError::InvalidGrant.because(why));
    }

    let certificate = caller.certificate();
    if !certificate.is_identified_by(&grant.outway) {
        let why = "the grant is for an Outway with another key or name";
        return Err(OAuthError::UnauthorizedClient.because(why));
    }

    // OAuth has no code for this, so ours goes in the description, where an Outway of ours looks for it.
    if let Err(refusal) = manager.suspensions.check(&grant.route) {
        let why = format!("{refusal} ({})", refusal.code().as_str());
        return Err(OAuthError::InvalidGrant.because(why));
    }

    let Some(offer) = manager.negotiator.offer(grant.route.service_name()) else {
        return Err(OAuthError::InvalidGrant.because("no Inway offers the grant's Service"));
    };

    // A token does not outlive its contract.
    let lifetime = manager.token_lifetime.as_secs().max(1).cast_signed();
    let expires_in = lifetime.min(contract.content.not_after - now);
    let claims = Claims::issue(
        &grant.route,
        &manager.local.group,
        &offer.inway,
        &certificate.thumbprint,
        expires_in,
    );

    Ok(Token {
        access_token: sign(manager, &claims)?,
        token_type: "bearer",
        expires_in,
    })
}

/// Reads and checks the form. Its `scope` is the hash of the grant.
async fn requested_grant(body: Body, peer: &PeerId) -> Result<GrantHash, Failure> {
    let body = read_body(body, &ROOM)
        .await
        .map_err(|refusal| match refusal.code() {
            ErrorCode::Unavailable => Failure::Unavailable(refusal),
            _ => malformed(refusal),
        })?;
    let form = Parameters::parse(&String::from_utf8_lossy(&body), &[]).map_err(malformed)?;

    if required_field(&form, "grant_type")? != "client_credentials" {
        let why = "grant_type must be client_credentials";
        return Err(OAuthError::UnsupportedGrantType.because(why));
    }
    if required_field(&form, "client_id")? != peer.as_str() {
        let why = format!("client_id must be the certificate's Peer ID, {peer}");
        return Err(OAuthError::InvalidClient.because(why));
    }

    GrantHash::from_form(required_field(&form, "scope")?)
        .map_err(|error| OAuthError::InvalidScope.because(format!("scope: {error}")))
}

fn required_field<'a>(form: &'a Parameters, name: &str) -> Result<&'a str, Failure> {
    match form.text(name).map_err(malformed)? {
        Some(value) if !value.is_empty() => Ok(value),
        _ => {
            let missing = Parameters::invalid(name, "it is missing from the form");
            Err(malformed(missing))
        }
    }
}

fn malformed(refusal: Refusal) -> Failure {
    OAuthError::InvalidRequest.because(refusal.to_string())
}

/// The grant with this `hash` and its contract, if it lets `caller` call a Service of `provider`.
fn find_grant<'a>(
    snapshot: &'a ContractSnapshot,
    hash: &GrantHash,
    caller: &PeerId,
    provider: &PeerId,
) -> Result<(&'a Contract, &'a Connection), Failure> {
    if let Some((contract, grant)) = snapshot.connection(hash.as_str())
        && grant.route.source().outway_peer_id == *caller
        && grant.route.destination().service_peer_id == *provider
    {
        return Ok((contract, grant));
    }
    // Another Peer's grant gets the same answer as one that does not exist.
    Err(OAuthError::InvalidGrant.because("no contract gives this Peer that grant"))
}

fn sign(manager: &Manager, claims: &Claims) -> Result<String, Failure> {
    let signed = manager.local.credential.get().sign("JWT", claims);
    let access_token = signed.map_err(|error| {
        Failure::Unavailable(Refusal::new(ErrorCode::Unavailable, error.to_string()))
    })?;

    if access_token.len() > MAX_TOKEN_BYTES {
        let why =
            format!("the grant's properties do not fit in a token of {MAX_TOKEN_BYTES} bytes");
        return Err(OAuthError::InvalidGrant.because(why));
    }
    Ok(access_token)
}

/// An OAuth error is not a [`Refusal`], which the listener would count and log. So that is done here.
fn deny(peer: &PeerId, error: OAuthError, description: &str) -> Response {
    let code = error.code();
    let labels = [("listener", "manager"), ("code", code)];
    METRICS.refusals.get_or_create(&labels).inc();
    if may_log() {
        tracing::info!(listener = "manager", code, %peer, "refused a token");
    }

    let body = TokenError {
        error: code,
        error_description: description.chars().map(allowed_in_description).collect(),
    };
    (StatusCode::BAD_REQUEST, Json(body)).into_response()
}

/// The RFC allows only printable ASCII, without quotation marks or backslashes.
fn allowed_in_description(character: char) -> char {
    match character {
        '"' => '\'',
        '\\' => '?',
        ' '..='~' => character,
        _ => '?',
    }
}

impl OAuthError {
    fn because(self, description: impl Into<String>) -> Failure {
        Failure::Denied(self, description.into())
    }

    fn code(self) -> &'static str {
        match self {
            Self::InvalidRequest => "invalid_request",
            Self::InvalidClient => "invalid_client",
            Self::InvalidGrant => "invalid_grant",
            Self::InvalidScope => "invalid_scope",
            Self::UnauthorizedClient => "unauthorized_client",
            Self::UnsupportedGrantType => "unsupported_grant_type",
        }
    }
}
