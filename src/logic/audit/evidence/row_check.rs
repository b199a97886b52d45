//! Whether rows that are about to be shown are the very rows that we have sealed.

use std::collections::BTreeMap;

use crate::adapters::store::{Log, StoreError};
use crate::logic::audit::checkpoint::Checkpoint;
use crate::logic::audit::error::SealError;
use crate::logic::audit::proofs::{ProofError, Prover};
use crate::logic::audit::signer::CheckpointSigner;
use crate::standards::adl::DecisionPage;
use crate::standards::fsc::{PeerId, Record};

/// The most trees in which records of one ID are proved. A client chooses how many there are.
const MAX_TREES: usize = 20;

/// From good to bad, so the verdict on several rows is the greatest.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum RowSeal {
    /// Each row has a proof that leads to a checkpoint with our signature. `signed_at` is that of the newest.
    Proved {
        signed_at: i64,
    },
    Pending,
    /// A checkpoint claims them, and they are too many, or their part of the log is not ready for proofs.
    Unchecked,
    Broken {
        why: String,
    },
}

/// `records` have one Transaction ID, and the last of them is at `last_position`.
pub(crate) async fn check_records(
    signer: &CheckpointSigner,
    records: &[Record],
    last_position: i64,
) -> Result<RowSeal, StoreError> {
    prove_records(signer, records, last_position)
        .await
        .or_else(explain)
}

pub(crate) async fn check_decisions(
    signer: &CheckpointSigner,
    page: &DecisionPage,
) -> Result<RowSeal, StoreError> {
    prove_decisions(signer, page).await.or_else(explain)
}

async fn prove_records(
    signer: &CheckpointSigner,
    records: &[Record],
    last_position: i64,
) -> Result<RowSeal, ProofError> {
    // From here on, a row that is not in a Peer's tree is not merely late.
    let name = Log::Records.name();
    let whole = signer.store().served_seals_of(vec![name.into()]).await?;
    match whole.first() {
        Some(seal) if signer.open(&seal.jws, name).await?.position >= last_position => {}
        _ => return Ok(RowSeal::Pending),
    }

    let mut by_tree = BTreeMap::<&PeerId, Vec<&Record>>::new();
    for record in records {
        let caller = &record.route.source().outway_peer_id;
        let provider = &record.route.destination().service_peer_id;
        let other_end = if record.writer() == caller {
            provider
        } else {
            caller
        };
        by_tree.entry(other_end).or_default().push(record);
    }
    if by_tree.len() > MAX_TREES {
        return Ok(RowSeal::Unchecked);
    }

    let mut verdict = RowSeal::Proved { signed_at: 0 };
    for (peer, records) in by_tree {
        verdict = verdict.max(prove_in_tree(signer, peer, &records).await?);
    }
    Ok(verdict)
}

async fn prove_in_tree(
    signer: &CheckpointSigner,
    peer: &PeerId,
    records: &[&Record],
) -> Result<RowSeal, ProofError> {
    let prover = Prover::new(signer.clone());
    let mut proved = prover.transaction(peer, records[0].transaction_id).await?;
    let tree_name = Checkpoint::tree_name_for(peer);
    let checkpoint = signer.open(&proved.checkpoint, &tree_name).await?;

    for record in records {
        let shown = serde_json::json!(record);
        let mut entries = proved.records.iter();
        match entries.position(|entry| entry.record == shown && entry.is_in(&checkpoint.tree)) {
            // One proof is good for one row.
            Some(index) => drop(proved.records.remove(index)),
            None if proved.left_out > 0 => return Ok(RowSeal::Unchecked),
            None => return Err(ProofError::Mismatch),
        }
    }
    Ok(RowSeal::Proved {
        signed_at: checkpoint.iat,
    })
}

async fn prove_decisions(
    signer: &CheckpointSigner,
    page: &DecisionPage,
) -> Result<RowSeal, ProofError> {
    let Some(proved) = Prover::new(signer.clone())
        .decisions(&page.positions)
        .await?
    else {
        return Ok(RowSeal::Pending);
    };
    let checkpoint = signer
        .open(&proved.checkpoint, Log::Decisions.name())
        .await?;

    let mut verdict = RowSeal::Proved {
        signed_at: checkpoint.iat,
    };
    let rows = page.decisions.iter().zip(&page.positions);
    for ((decision, position), inclusion) in rows.zip(proved.inclusions) {
        let leaf = decision.sealed_text().as_bytes();
        match inclusion {
            Some(inclusion) if inclusion.proves(leaf, &checkpoint.tree) => {}
            None if *position > checkpoint.position => verdict = RowSeal::Pending,
            _ => return Err(ProofError::Mismatch),
        }
    }
    Ok(verdict)
}

fn explain(error: ProofError) -> Result<RowSeal, StoreError> {
    match error {
        ProofError::Seal(SealError::Store(error)) => Err(error),
        ProofError::NotIndexed => Ok(RowSeal::Unchecked),
        error => Ok(RowSeal::Broken {
            why: error.to_string(),
        }),
    }
}
