//! Purges the oldest sealed rows, without breaking the seals.
//!
//! 1. Find the rows that have expired, from the old cut onwards, and check them against their checkpoints.
//! 2. Sign a new *cut* into the latest checkpoint of each tree that has one of those rows. A cut holds the tree over
//!    all purged rows, so that the remaining rows can still be replayed without them.
//! 3. Save those checkpoints and the cut's position in one transaction. From then on no reader sees the rows.
//! 4. Delete the rows behind the cut, a batch at a time. If that is interrupted, the next purge goes on with it.

use std::collections::HashMap;

use serde::Serialize;

use super::checkpoint::{Checkpoint, Cut};
use super::error::SealError;
use super::expired::Expired;
use super::forest::GrowingTree;
use super::retention::Period;
use super::seals::Seals;
use super::signer::{CheckpointSigner, OpenedCheckpoint};
use super::vanished_seals::require_seals_in_place;
use crate::adapters::store::{
    Act, Actor, Deed, JournalEntry, JournalQuery, Log, NewSeals, Store, StoreError,
};
use crate::standards::fsc::{self, Order, PeerId, rfc3339};

/// The most rows by which one new cut moves on. For more, steps 1 to 3 are repeated.
const MAX_ROWS_PER_CUT: u64 = 500_000;
/// The journal is never purged, so of the routine purges of `serve` it gets one in this many seconds.
const ROUTINE_ENTRY_INTERVAL: i64 = 24 * 3600;

/// What a purge took, or would take.
#[derive(Debug, Default, Serialize)]
pub(crate) struct Purged {
    pub(crate) log: &'static str,
    pub(crate) rows: u64,
    /// The time of the youngest of them.
    pub(crate) newest: Option<i64>,
    /// The time of the row at which it stopped. Older rows that arrived after that one wait for it.
    pub(crate) next: Option<i64>,
}

/// Removes the rows that have expired.
pub(crate) struct Purger {
    store: Store,
    signer: CheckpointSigner,
}

#[derive(PartialEq)]
enum CutOutcome {
    Saved,
    /// Another purge or a restore has changed where the trees start, so the expired rows must be found again.
    Outdated,
}

impl Purger {
    pub(crate) fn new(signer: CheckpointSigner) -> Self {
        Self {
            store: signer.store().clone(),
            signer,
        }
    }

    /// Says what a purge would take, and changes nothing.
    pub(crate) async fn count_expired(
        &self,
        log: Log,
        period: &Period,
        as_of: i64,
    ) -> Result<Purged, SealError> {
        let horizon = period.horizon(as_of);
        let mut purged = Purged::nothing(log);

        if let Some(seals) = self.open_seals(log).await? {
            let expired = Expired::find(&self.store, log, &seals, horizon, u64::MAX).await?;
            purged.add(&expired);
        }
        Ok(purged)
    }

    /// Removes the rows that are older than `period` at the Unix second `as_of`.
    pub(super) async fn remove_expired(
        &self,
        log: Log,
        period: &Period,
        as_of: i64,
        actor: &Actor,
    ) -> Result<Purged, SealError> {
        let horizon = period.horizon(as_of);
        let mut purged = Purged::nothing(log);

        let cut = loop {
            let Some(seals) = self.open_seals(log).await? else {
                return Ok(purged);
            };
            let expired =
                Expired::find(&self.store, log, &seals, horizon, MAX_ROWS_PER_CUT).await?;

            if expired.rows > 0 {
                let outcome = self
                    .save_cut(log, &seals.latest, &expired, period, actor)
                    .await?;
                if outcome == CutOutcome::Outdated {
                    continue;
                }
            }

            purged.add(&expired);
            if expired.rows < MAX_ROWS_PER_CUT {
                break expired.last_position();
            }
        };

        self.delete_through(log, cut).await?;
        if purged.rows > 0 {
            tracing::info!(log = log.name(), rows = purged.rows, "purged");
        }
        Ok(purged)
    }

    /// `None` while nothing has been sealed, and so nothing may be purged.
    async fn open_seals(&self, log: Log) -> Result<Option<Seals>, SealError> {
        let stored = self.store.all_seals(log).await?;
        let seals = Seals::open(&self.signer, log, &stored).await?;

        // A cut is signed into the latest checkpoints, and would make one that was put back count again.
        require_seals_in_place(&self.store, log).await?;
        Ok(seals)
    }

    /// Puts the new cut in the latest checkpoints. The `expired` rows were found from the cut of `found_from`.
    ///
    /// Sealing goes on meanwhile. That changes no cut, so this just tries again on the newer checkpoints.
    async fn save_cut(
        &self,
        log: Log,
        found_from: &Checkpoint,
        expired: &Expired,
        period: &Period,
        actor: &Actor,
    ) -> Result<CutOutcome, SealError> {
        loop {
            let Some(OpenedCheckpoint {
                jws,
                checkpoint: latest,
            }) = self.signer.latest(log).await?
            else {
                return Ok(CutOutcome::Outdated);
            };
            if latest.cut != found_from.cut || latest.restored != found_from.restored {
                return Ok(CutOutcome::Outdated);
            }

            let of_peers = self.cut_trees_of_peers(expired, period).await?;
            let whole = with_cut(latest, &expired.forest.whole, expired.newest, period);

            let mut seals = self
                .signer
                .sign_seals(log, Some(jws), whole, of_peers)
                .await?;
            seals.cut = Some(expired.last_position());
            // No replay can pass a milestone behind the cut.
            seals.forgets_through = expired.last_position();
            if self.save_with_entry(seals, expired, period, actor).await? {
                return Ok(CutOutcome::Saved);
            }
        }
    }

    /// False, with nothing saved, if another replica was first.
    async fn save_with_entry(
        &self,
        seals: NewSeals,
        expired: &Expired,
        period: &Period,
        actor: &Actor,
    ) -> Result<bool, StoreError> {
        let log = seals.log.name();
        if *actor == Actor::Serve && self.has_recent_entry(log).await? {
            return self.store.save_seals(seals).await;
        }

        let newest = rfc3339(expired.newest.unwrap_or(0));
        let detail = format!(
            "{} {log} up to {newest}, under a retention of {period}",
            expired.rows
        );
        let deed = Deed::new(Act::Purge, log, detail);
        self.store
            .save_cut(seals, self.signer.author(actor), deed)
            .await
    }

    /// Whether the last that the journal says of this log is a purge of less than a day ago.
    async fn has_recent_entry(&self, log: &str) -> Result<bool, StoreError> {
        let query = JournalQuery {
            subject: Some(log.to_owned()),
            order: Order::Descending,
            limit: 1,
            ..JournalQuery::default()
        };
        let last = self.store.journal_rows(&query).await?.pop();

        let entry = last.and_then(|row| JournalEntry::claimed(row.jws()).ok());
        let recent = fsc::now() - ROUTINE_ENTRY_INTERVAL..=fsc::now();
        Ok(entry.is_some_and(|entry| entry.deed.act == Act::Purge && recent.contains(&entry.iat)))
    }

    /// The latest checkpoint of each Peer that loses a row, with its new cut.
    async fn cut_trees_of_peers(
        &self,
        expired: &Expired,
        period: &Period,
    ) -> Result<Vec<Checkpoint>, SealError> {
        let mut peers_by_tree: HashMap<String, &PeerId> = HashMap::new();
        for peer in expired.newest_of_peers.keys() {
            peers_by_tree.insert(Checkpoint::tree_name_for(peer), peer);
        }
        let tree_names = peers_by_tree.keys().cloned().collect();

        let mut checkpoints = Vec::new();
        for seal in self.store.seals_of(tree_names).await? {
            let latest = self.signer.open(&seal.jws, &seal.tree).await?;

            let peer = peers_by_tree[&seal.tree];
            let purged = &expired.forest.peers[peer];
            let newest = expired.newest_of_peers[peer];
            checkpoints.push(with_cut(latest, purged, Some(newest), period));
        }
        Ok(checkpoints)
    }

    /// Deletes what a signed cut covers, which includes whatever an interrupted purge has left behind.
    async fn delete_through(&self, log: Log, cut: i64) -> Result<(), StoreError> {
        let oldest = self.store.first_row(log, 0).await?;
        if oldest.is_some_and(|row| row.position <= cut) {
            self.store.delete_rows(log, cut).await?;
        }

        // What only purged records referred to, such as their routes, goes too.
        if log == Log::Records && cut > 0 {
            self.store.delete_leftovers(cut).await?;
        }
        self.store.scrub().await
    }
}

impl Purged {
    fn nothing(log: Log) -> Self {
        Self {
            log: log.name(),
            ..Self::default()
        }
    }

    fn add(&mut self, expired: &Expired) {
        self.rows += expired.rows;
        self.newest = self.newest.max(expired.newest);
        self.next = expired.first_kept;
    }
}

/// `checkpoint`, with its cut moved on to the tree `purged`. `newest` is the time of the youngest row that goes now.
fn with_cut(
    mut checkpoint: Checkpoint,
    purged: &GrowingTree,
    newest: Option<i64>,
    period: &Period,
) -> Checkpoint {
    let newest_before = checkpoint.cut.as_ref().map(|cut| cut.newest);

    checkpoint.cut = Some(Cut {
        tree: purged.tree.clone(),
        position: purged.position,
        positions: purged.positions,
        newest: newest.max(newest_before).unwrap_or(0),
        purged_at: fsc::now(),
        retention: period.to_string(),
    });
    checkpoint
}
