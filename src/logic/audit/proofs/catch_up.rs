//! Stores the blocks that a tree lacks: those that an earlier release has sealed, or that were deleted.

use std::time::{Duration, Instant};

use super::error::ProofError;
use super::signed_tree::SignedTree;
use crate::adapters::store::{LeafSource, Log, TreeSeal};
use crate::logic::audit::checkpoint::Checkpoint;
use crate::logic::audit::error::SealError;
use crate::logic::audit::forest::GrowingTree;
use crate::logic::audit::leaf_hasher::LeafHasher;
use crate::logic::audit::signer::CheckpointSigner;
use crate::logic::audit::tree::BLOCK_LEAVES;
use crate::support::jobs::{Job, JobError, JobName, Round};
use crate::support::text::printable;

const INTERVAL: Duration = Duration::from_secs(3600);
const RETRY_INTERVAL: Duration = Duration::from_secs(10);
const LEAVES_AT_ONCE: usize = 4 * BLOCK_LEAVES as usize;

/// How much of the database's time catching up may take.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Pace {
    /// It rests for as long as it has worked.
    Background,
    #[cfg(feature = "cli")]
    Full,
}

impl Pace {
    /// After a step of work that `began` then.
    pub(crate) async fn rest(self, began: Instant) {
        if self == Self::Background {
            tokio::time::sleep(began.elapsed()).await;
        }
    }
}

/// Replicas need not take turns: they store the same rows, and each skips what the other has done.
pub(crate) struct IndexBlocks {
    signer: CheckpointSigner,
    has_failed: bool,
}

impl IndexBlocks {
    pub(crate) fn new(signer: CheckpointSigner) -> Self {
        Self {
            signer,
            has_failed: false,
        }
    }
}

impl Job for IndexBlocks {
    fn name(&self) -> JobName {
        JobName::new("proofs")
    }

    async fn round(&mut self) -> Result<Round, JobError> {
        let outcome = index_all_trees(&self.signer, Pace::Background).await;
        self.has_failed = matches!(outcome, Err(ProofError::Seal(_)));

        // No further round can mend these, and verification raises the alarm for them.
        for tree in outcome? {
            let tree = printable(&tree);
            tracing::warn!(
                tree,
                "a tree is not ready for proofs: {}",
                ProofError::Mismatch
            );
        }
        Ok(Round::Succeeded)
    }

    async fn pause(&mut self) {
        tokio::time::sleep(if self.has_failed {
            RETRY_INTERVAL
        } else {
            INTERVAL
        })
        .await;
    }
}

/// One tree that fails does not hold up the others. Gives the names of those that lack sealed rows, as when a route
/// is damaged.
pub(crate) async fn index_all_trees(
    signer: &CheckpointSigner,
    pace: Pace,
) -> Result<Vec<String>, ProofError> {
    let store = signer.store();
    let mut seals = store.seals_of_peers().await?;
    seals.extend(
        store
            .seals_of(vec![Log::Decisions.name().to_owned()])
            .await?,
    );

    let mut outcome = Ok(());
    let mut damaged = Vec::new();
    for seal in seals {
        match index_tree(signer, &seal, pace).await {
            Err(ProofError::Mismatch) => damaged.push(seal.tree),
            other => outcome = outcome.and(other),
        }
    }
    outcome.map(|()| damaged)
}

async fn index_tree(
    signer: &CheckpointSigner,
    seal: &TreeSeal,
    pace: Pace,
) -> Result<(), ProofError> {
    // Sealing reports a checkpoint that cannot be read.
    let Ok(checkpoint) = Checkpoint::claimed(&seal.jws) else {
        return Ok(());
    };
    let peer = Checkpoint::peer_of_tree(&seal.tree);
    let source = peer
        .as_ref()
        .map_or(LeafSource::Decisions, LeafSource::RecordsOf);
    let mut tree = SignedTree::new(signer.store(), source, checkpoint);

    let mut last_gap = None;
    while let Some(gap) = tree.first_missing_block().await? {
        if last_gap.replace(gap) == Some(gap) {
            return Err(ProofError::Mismatch);
        }
        fill_gap(&mut tree, gap, pace).await?;
    }
    Ok(())
}

/// Stores blocks from this one on, until it meets one that is there.
async fn fill_gap(
    tree: &mut SignedTree<'_>,
    first_block: u64,
    pace: Pace,
) -> Result<(), ProofError> {
    let size = (first_block * BLOCK_LEAVES).max(tree.checkpoint.purged_leaves());
    let start = tree.start_of(first_block).await?;
    let mut growing = GrowingTree::new(tree.tree_of_size(size).await?, start.after).noting_blocks();
    let mut hasher = LeafHasher::default();

    loop {
        let started = Instant::now();
        let after = growing.position;
        let positions = after.saturating_add(1)..=tree.checkpoint.position;
        let rows = tree
            .store
            .leaves(tree.source, positions, LEAVES_AT_ONCE)
            .await?;
        for row in &rows {
            growing.push(hasher.hash(&row.entry), row.position);
        }

        // Rows that a purge has taken meanwhile would shift all that follow.
        if cut_now(tree).await? > after {
            return Err(SealError::Overtaken.into());
        }
        let blocks = growing.take_blocks(&tree.checkpoint.name);
        if rows.is_empty() || !tree.store.add_tree_blocks(blocks).await? {
            return Ok(());
        }

        pace.rest(started).await;
    }
}

/// The position of the tree's last purged leaf, as it is by now.
async fn cut_now(tree: &SignedTree<'_>) -> Result<i64, ProofError> {
    let latest = tree
        .store
        .served_seals_of(vec![tree.checkpoint.name.clone()])
        .await?;
    let latest = latest
        .first()
        .and_then(|seal| Checkpoint::claimed(&seal.jws).ok());
    Ok(latest.map_or(0, |checkpoint| checkpoint.cut_position()))
}
