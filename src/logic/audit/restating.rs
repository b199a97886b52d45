//! Declares a restore under a role that may not shrink a tree, or drop its earlier checkpoints.
//!
//! The seals in a backup fit its rows, so it is enough to sign them again with the declaration in them.

use super::checkpoint::{Checkpoint, Restore};
use super::error::SealError;
use super::forest::Forest;
use super::seals::Seals;
use super::signer::CheckpointSigner;
use super::vanished_seals::require_seals_in_place;
use crate::adapters::store::{Log, SealState, StoreError};

/// Fails, with the advice to ask the owner, unless every stored checkpoint is ours and fits the rows.
pub(super) async fn require_fitting_seals(
    signer: &CheckpointSigner,
    log: Log,
) -> Result<(), SealError> {
    match replay(signer, log).await {
        Err(SealError::Tampered(problem)) => {
            let advice = format!(
                "{problem}. Only the owner of the tables can replace such seals, \
                 so run `kerfstok declare-restore` with the owner's `database.url`"
            );
            Err(StoreError::Setup(advice).into())
        }
        outcome => outcome,
    }
}

/// Signs each tree's latest checkpoint again. It tries until no other replica comes in between.
pub(super) async fn restate_all_trees(
    signer: &CheckpointSigner,
    log: Log,
    restore: &Restore,
) -> Result<(), SealError> {
    let store = signer.store();
    let restated = |checkpoint| Checkpoint {
        restored: Some(restore.clone()),
        ..checkpoint
    };

    loop {
        let stored = store.all_seals(log).await?;
        let seals = open(signer, log, &stored).await?;

        let of_peers = seals.of_peers.into_values().map(restated).collect();
        let mut whole = restated(seals.latest);
        whole.journal = store.journal_mark_after(None).await?;

        let signed = signer.sign_seals(log, stored.latest, whole, of_peers);
        if store.save_seals(signed.await?).await? {
            return Ok(());
        }
    }
}

async fn replay(signer: &CheckpointSigner, log: Log) -> Result<(), SealError> {
    let store = signer.store();
    require_seals_in_place(store, log).await?;
    let stored = store.all_seals(log).await?;
    let seals = open(signer, log, &stored).await?;

    let mut forest = seals.forest_at_cut();
    let mut fits = true;
    for milestone in &seals.milestones {
        loop {
            let reached = forest.whole.position;
            let rows = store.rows(log, reached, milestone.position).await?.rows;
            if rows.is_empty() {
                break;
            }
            for row in &rows {
                forest.push(row);
            }
        }
        fits &= forest.whole.matches(milestone);
    }

    if fits && trees_of_peers_fit(&forest, &seals) {
        Ok(())
    } else if store.latest_seal(log).await?.cut != stored.cut {
        Err(SealError::Overtaken)
    } else {
        let problem = format!("the {} are not as they were sealed", log.name());
        Err(SealError::Tampered(problem))
    }
}

fn trees_of_peers_fit(forest: &Forest, seals: &Seals) -> bool {
    forest.peers.iter().all(|(peer, tree)| {
        let sealed = seals.of_peers.get(peer);
        sealed.is_some_and(|checkpoint| tree.matches(checkpoint))
    })
}

async fn open(signer: &CheckpointSigner, log: Log, stored: &SealState) -> Result<Seals, SealError> {
    let seals = Seals::open(signer, log, stored).await?;
    Ok(seals.unwrap_or_else(|| Seals::none_yet(signer, log)))
}
