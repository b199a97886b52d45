//! Compares what belongs to a whole log, and to no batch of its rows.

use std::time::Instant;

use crate::adapters::store::{BlockSpan, Log, Store, StoreError, WrongRoute};
use crate::logic::audit::checkpoint::Checkpoint;
use crate::logic::audit::error::SealError;
use crate::logic::audit::proofs::Pace;
use crate::logic::audit::signer::CheckpointSigner;
use crate::logic::audit::tree::BLOCK_LEAVES;

/// The cut and the head of a log: each as it is stored, and as it should be.
pub(super) struct Ends {
    pub(super) cut: Option<i64>,
    pub(super) signed_cut: i64,
    pub(super) head: Option<i64>,
    /// Below this, new rows would land among the old ones, or behind the cut. A head that is further harms nothing.
    pub(super) least_head: i64,
}

impl Ends {
    pub(super) async fn of(signer: &CheckpointSigner, log: Log) -> Result<Self, SealError> {
        let stored = signer.store().bounds(log).await?;
        let latest = match &stored.latest {
            Some(jws) => signer.open(jws, log.name()).await?,
            None => signer.empty_checkpoint(log.name()),
        };

        Ok(Self {
            cut: stored.cut,
            signed_cut: latest.cut_position(),
            head: stored.head,
            least_head: latest.position.max(stored.last_row.unwrap_or(0)),
        })
    }

    pub(super) fn is_head_behind(&self) -> bool {
        self.head < Some(self.least_head)
    }
}

pub(super) async fn wrong_routes(store: &Store, pace: Pace) -> Result<Vec<WrongRoute>, StoreError> {
    let mut wrong = Vec::new();
    let mut next = Some(i64::MIN);

    while let Some(first) = next {
        let began = Instant::now();
        let page = store.wrong_routes(first).await?;
        wrong.extend(page.wrong);
        next = page.next;
        pace.rest(began).await;
    }
    Ok(wrong)
}

/// The tree and the number of each block for which there are no leaves.
pub(super) async fn stray_blocks(
    store: &Store,
    log: Log,
) -> Result<Vec<(String, i64)>, StoreError> {
    let of_peers = store.all_seals(log).await?.of_peers;
    let trees = of_peers.into_iter().map(|seal| seal.tree);

    let mut stray = Vec::new();
    for tree in trees.chain([log.name().to_owned()]).collect::<Vec<_>>() {
        for number in store.stray_blocks(&tree, span_of).await? {
            stray.push((tree.clone(), number));
        }
    }
    Ok(stray)
}

fn span_of(jws: &str) -> Option<BlockSpan> {
    let checkpoint = Checkpoint::claimed(jws).ok()?;
    let first = checkpoint.purged_leaves() / BLOCK_LEAVES;
    let end = checkpoint.tree.size() / BLOCK_LEAVES;

    Some(BlockSpan {
        numbers: first.cast_signed()..end.cast_signed(),
        cut: checkpoint.cut_position(),
    })
}
