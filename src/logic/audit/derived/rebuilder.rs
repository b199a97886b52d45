//! Makes again what is derived from the sealed rows of a log, and writes only what differs.
//!
//! 1. Replay the rows from the cut, and note the batches that have a mismatch.
//! 2. At each milestone that the rows still match, repair those batches. Otherwise leave them: what was derived from a
//!    row before it was changed is the only trace of what it said.
//! 3. If all rows match, repair what belongs to the whole log.
//!
//! Each repair is a short transaction of its own, so `serve` can go on, and an interrupted rebuild can be run again.

use super::batch::BatchMismatch;
use super::counts::CountMismatch;
use super::tables::{Ends, stray_blocks, wrong_routes};
use crate::adapters::store::{Log, Store, TreeBlock};
use crate::logic::audit::checkpoint::Checkpoint;
use crate::logic::audit::error::SealError;
use crate::logic::audit::forest::{Forest, GrowingTree};
use crate::logic::audit::proofs::Pace;
use crate::logic::audit::seals::Seals;
use crate::logic::audit::signer::CheckpointSigner;
use crate::logic::audit::vanished_seals::require_seals_in_place;

/// How often a log is replayed at most, when purges keep overtaking the replay.
const MAX_ATTEMPTS: usize = 10;

/// What rebuilding one log has done.
#[derive(Debug, Default)]
pub(crate) struct Rebuilt {
    /// The rows that match their checkpoints.
    pub(crate) verified: u64,
    /// The keys, digests, counts and the like that were wrong or missing.
    pub(crate) repaired: usize,
    /// What was left as it is, and why.
    pub(crate) left: Vec<String>,
}

pub(crate) struct Rebuilder<'a> {
    signer: &'a CheckpointSigner,
    store: &'a Store,
    log: Log,
    progress: &'a (dyn Fn(u64) + Sync),
    done: Rebuilt,
}

/// What the rows up to one milestone have shown.
#[derive(Default)]
struct Stretch {
    rows: u64,
    /// The position before each batch that has a mismatch. There can be too many mismatches to keep them.
    batches_to_repair: Vec<i64>,
    blocks_to_store: Vec<TreeBlock>,
}

impl<'a> Rebuilder<'a> {
    /// `progress` is told the size of each batch of rows that is read.
    pub(crate) fn new(
        signer: &'a CheckpointSigner,
        log: Log,
        progress: &'a (dyn Fn(u64) + Sync),
    ) -> Self {
        Self {
            signer,
            store: signer.store(),
            log,
            progress,
            done: Rebuilt::default(),
        }
    }

    pub(crate) async fn run(mut self) -> Result<Rebuilt, SealError> {
        for _ in 0..MAX_ATTEMPTS {
            self.done.verified = 0;
            self.done.left.clear();

            match self.attempt().await {
                Ok(()) => {}
                Err(SealError::Tampered(problem)) => self.done.left.push(problem),
                Err(SealError::Overtaken) => continue,
                Err(error) => return Err(error),
            }
            return Ok(self.done);
        }
        Err(SealError::Overtaken)
    }

    async fn attempt(&mut self) -> Result<(), SealError> {
        require_seals_in_place(self.store, self.log).await?;
        // First, because what is behind the stored cut is not compared.
        self.repair_cut().await?;

        let stored = self.store.all_seals(self.log).await?;
        let seals = Seals::open(self.signer, self.log, &stored).await?;
        let seals = seals.unwrap_or_else(|| Seals::none_yet(self.signer, self.log));

        let mut forest = seals.forest_at_cut().noting_blocks();
        for milestone in &seals.milestones {
            let first = forest.whole.position + 1;
            let stretch = self.replay(&mut forest, milestone).await?;

            if forest.whole.matches(milestone) {
                self.repair_stretch(stretch, milestone).await?;
            } else {
                self.done.left.push(format!(
                    "the rows at positions {first} to {} are not as they were sealed",
                    milestone.position
                ));
            }
            forest.whole = GrowingTree::after(milestone);
        }

        if self.done.left.is_empty() {
            self.repair_whole_log(&seals.latest).await?;
        }
        Ok(())
    }

    async fn repair_cut(&mut self) -> Result<(), SealError> {
        let ends = Ends::of(self.signer, self.log).await?;
        if ends.cut != Some(ends.signed_cut) {
            self.store
                .reset_cut(self.log, ends.cut, ends.signed_cut)
                .await?;
            self.done.repaired += 1;
        }
        Ok(())
    }

    async fn replay(
        &self,
        forest: &mut Forest,
        milestone: &Checkpoint,
    ) -> Result<Stretch, SealError> {
        let mut stretch = Stretch::default();
        loop {
            let after = forest.whole.position;
            let batch = self.store.rows(self.log, after, milestone.position).await?;
            if batch.cut > after {
                return Err(SealError::Overtaken);
            }
            if batch.rows.is_empty() {
                return Ok(stretch);
            }

            batch.rows.iter().for_each(|row| forest.push(row));
            let blocks = self
                .store
                .unfit_blocks(forest.take_blocks(self.log))
                .await?;
            stretch.blocks_to_store.extend(blocks.wrong);
            stretch.blocks_to_store.extend(blocks.missing);

            let mismatch = BatchMismatch::find(self.store, self.log, after, &batch.rows).await?;
            if mismatch.size() > 0 {
                stretch.batches_to_repair.push(after);
            }

            stretch.rows += batch.rows.len() as u64;
            (self.progress)(batch.rows.len() as u64);
        }
    }

    async fn repair_stretch(
        &mut self,
        stretch: Stretch,
        milestone: &Checkpoint,
    ) -> Result<(), SealError> {
        self.done.verified += stretch.rows;

        for after in stretch.batches_to_repair {
            let batch = self.store.rows(self.log, after, milestone.position).await?;
            let mismatch = BatchMismatch::find(self.store, self.log, after, &batch.rows).await?;

            mismatch.repair(self.store).await?;
            self.done.repaired += mismatch.size();
            (self.progress)(batch.rows.len() as u64);
        }

        // A Peer's tree has no milestones to go on from, so after a changed row its blocks cannot be worked out.
        if self.done.left.is_empty() {
            for block in stretch.blocks_to_store {
                self.store.replace_block(block).await?;
                self.done.repaired += 1;
            }
        }
        Ok(())
    }

    async fn repair_whole_log(&mut self, verified: &Checkpoint) -> Result<(), SealError> {
        let ends = Ends::of(self.signer, self.log).await?;
        if ends.is_head_behind() {
            self.repair_head(&ends, verified).await?;
        }

        for (tree, number) in stray_blocks(self.store, self.log).await? {
            self.store.delete_block(&tree, number).await?;
            self.done.repaired += 1;
        }

        match self.log {
            Log::Records => {
                self.repair_counts().await?;
                self.repair_routes(verified).await?;
            }
            Log::Decisions => {
                let added = self.store.keys_beyond_the_log().await?;
                self.store.delete_key_rows(&added).await?;
                self.done.repaired += added.len();
            }
        }
        Ok(())
    }

    /// To raise the head over a row that no seal covers would get that row sealed, whoever has put it there.
    async fn repair_head(&mut self, ends: &Ends, verified: &Checkpoint) -> Result<(), SealError> {
        if ends.head < Some(verified.position) {
            self.store.raise_head(self.log, verified.position).await?;
            self.done.repaired += 1;
        }
        if ends.least_head > verified.position {
            self.done.left.push(format!(
                "the row at position {} lies beyond the head of the log, and no seal covers it",
                ends.least_head
            ));
        }
        Ok(())
    }

    async fn repair_counts(&mut self) -> Result<(), SealError> {
        let mismatch = CountMismatch::find(self.store, Pace::Full).await?;
        mismatch.repair(self.store).await?;

        self.done.repaired += mismatch.size();
        Ok(())
    }

    async fn repair_routes(&mut self, verified: &Checkpoint) -> Result<(), SealError> {
        for route in wrong_routes(self.store, Pace::Full).await? {
            let positions = verified.cut_position() + 1..=verified.position;

            if self.store.repair_route(&route, positions).await? {
                self.done.repaired += 1;
            } else {
                self.done.left.push(format!(
                    "the route {} does not fit its digest, and no sealed record vouches for it",
                    route.id
                ));
            }
        }
        Ok(())
    }
}
