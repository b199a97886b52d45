//! `GET /v1/logs/proof` and `GET /v1/logs/consistency`: Kerfstok's additions to FSC Logging.

use axum::Json;
use axum::extract::{RawQuery, State};
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

use super::error::ProofError;
use super::proved::{Consistency, ProvedRecords};
use super::prover::Prover;
use crate::adapters::net::CallingPeer;
use crate::logic::audit::served_checkpoint::ServedCheckpoints;
use crate::standards::fsc::{ErrorBody, ErrorCode, Parameters, Refusal};

pub(crate) fn proof_routes(prover: Prover, served: ServedCheckpoints) -> OpenApiRouter {
    OpenApiRouter::new()
        .routes(routes!(get_proof))
        .routes(routes!(get_consistency))
        .with_state((prover, served))
}

/// Records of the caller, each with the proof that it is in the caller's tree
#[utoipa::path(
    get, path = "/v1/logs/proof", operation_id = "getProof", tag = "logging",
    params(
        ("transaction_id" = Option<String>, Query, description = "The records of this transaction, up to 16"),
        ("index" = Option<u64>, Query, description = "Or else the record that is this leaf, counted from 0"),
        ("stamped" = Option<bool>, Query, description = "Under the earliest checkpoint with a time stamp that covers them, if there is one"),
    ),
    responses(
        (status = OK, description = "Without records if there are none, or they have been purged", body = ProvedRecords),
        (status = "default", description = "A refusal", body = ErrorBody),
    )
)]
async fn get_proof(
    State((prover, served)): State<(Prover, ServedCheckpoints)>,
    CallingPeer(caller): CallingPeer,
    RawQuery(query): RawQuery,
) -> Result<Json<ProvedRecords>, Refusal> {
    let parameters = Parameters::parse(
        &query.unwrap_or_default(),
        &["transaction_id", "index", "stamped"],
    )?;
    let wants_stamp = parameters.one("stamped")?.unwrap_or(false);

    let proved = match (parameters.one("transaction_id")?, parameters.one("index")?) {
        (Some(id), None) => prover.transaction(&caller, id).await,
        (None, Some(index)) => prover.leaf(&caller, index).await,
        _ => {
            return Err(Parameters::invalid(
                "transaction_id",
                "give either this or index",
            ));
        }
    };
    let mut latest = proved.map_err(unavailable)?;

    // A time stamp is over the exact checkpoint, so that one is not rounded.
    if wants_stamp && let Some(stamped) = prover.stamped_records(&caller, &latest).await {
        return Ok(Json(stamped));
    }

    let rounded = served.rounded(&caller, latest.checkpoint).await;
    latest.checkpoint = rounded.map_err(|error| unavailable(error.into()))?;
    Ok(Json(latest))
}

/// The proof that the caller's tree extends what it was at an earlier size
#[utoipa::path(
    get, path = "/v1/logs/consistency", operation_id = "getConsistency", tag = "logging",
    params(("size" = u64, Query, description = "The `size` of the earlier checkpoint")),
    responses(
        (status = OK, description = "With the latest checkpoint", body = Consistency),
        (status = "default", description = "A refusal", body = ErrorBody),
    )
)]
async fn get_consistency(
    State((prover, served)): State<(Prover, ServedCheckpoints)>,
    CallingPeer(caller): CallingPeer,
    RawQuery(query): RawQuery,
) -> Result<Json<Consistency>, Refusal> {
    let parameters = Parameters::parse(&query.unwrap_or_default(), &["size"])?;
    let Some(size) = parameters.one("size")? else {
        return Err(Parameters::invalid("size", "it is missing"));
    };

    let proved = prover.consistency(&caller, size).await;
    let mut proved = proved.map_err(unavailable)?;

    let rounded = served.rounded(&caller, proved.checkpoint).await;
    proved.checkpoint = rounded.map_err(|error| unavailable(error.into()))?;
    Ok(Json(proved))
}

fn unavailable(error: ProofError) -> Refusal {
    let message = match error {
        ProofError::NotIndexed => "the older part of this log is not ready for proofs yet",
        ProofError::Mismatch => "the stored records do not lead to the signed checkpoint",
        ProofError::Seal(_) => "the proof is not available",
    };
    Refusal::new(ErrorCode::Unavailable, message).because(error)
}
