//! `GET /v1/logs/checkpoint`: Kerfstok's addition to FSC Logging.

use axum::Json;
use axum::extract::State;
use serde::Serialize;
use utoipa::ToSchema;
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

use super::proofs::{Prover, proof_routes};
use super::served_checkpoint::ServedCheckpoints;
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
    let served = ServedCheckpoints::new(signer.clone());
    OpenApiRouter::new()
        .routes(routes!(get_checkpoint))
        .with_state(served.clone())
        .merge(proof_routes(Prover::new(signer), served))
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
    State(served): State<ServedCheckpoints>,
    CallingPeer(caller): CallingPeer,
) -> Result<Json<SignedCheckpoint>, Refusal> {
    match served.latest_for(&caller).await {
        Ok(checkpoint) => Ok(Json(SignedCheckpoint { checkpoint })),
        Err(error) => {
            let message = "the checkpoint is not available";
            Err(Refusal::new(ErrorCode::Unavailable, message).because(error))
        }
    }
}
