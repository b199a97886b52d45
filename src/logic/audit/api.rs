//! `GET /v1/logs/checkpoint`: Kerfstok's addition to FSC Logging.

use axum::Json;
use axum::extract::State;
use serde::Serialize;
use utoipa::ToSchema;
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

use super::proofs::{Prover, proof_routes};
use super::signer::CheckpointSigner;
use crate::adapters::net::CallingPeer;
use crate::standards::fsc::{ErrorBody, ErrorCode, Refusal};

#[derive(Serialize, ToSchema)]
struct SignedCheckpoint {
    /// A compact JWS. docs/formats.md describes its payload.
    checkpoint: String,
}

/// Also those of the proofs that lead to a checkpoint.
pub(crate) fn checkpoint_routes(signer: CheckpointSigner) -> OpenApiRouter {
    OpenApiRouter::new()
        .routes(routes!(get_checkpoint))
        .with_state(signer.clone())
        .merge(proof_routes(Prover::new(signer)))
}

/// The latest signed checkpoint over the caller's records
#[utoipa::path(
    get, path = "/v1/logs/checkpoint", operation_id = "getCheckpoint", tag = "logging",
    responses(
        (status = OK, description = "Of size 0 while none of the caller's records is sealed", body = SignedCheckpoint),
        (status = "default", description = "A refusal", body = ErrorBody),
    )
)]
async fn get_checkpoint(
    State(signer): State<CheckpointSigner>,
    CallingPeer(caller): CallingPeer,
) -> Result<Json<SignedCheckpoint>, Refusal> {
    match signer.checkpoint_for(&caller).await {
        Ok(checkpoint) => Ok(Json(SignedCheckpoint { checkpoint })),
        Err(error) => {
            let message = "the checkpoint is not available";
            Err(Refusal::new(ErrorCode::Unavailable, message).because(error))
        }
    }
}
