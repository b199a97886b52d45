//! Compares the counts that the console shows with the records.

use std::time::Instant;

use crate::adapters::store::{CountKey, Counts, Log, Store, StoreError};
use crate::logic::audit::checkpoint::Checkpoint;
use crate::logic::audit::proofs::Pace;
use crate::standards::fsc;

const DAY: i64 = 86_400;
/// More than the console shows, and fewer than are always kept.
const COMPARED_DAYS: i64 = 31;

pub(super) struct CountMismatch {
    /// What to add to each count that is wrong, the earliest first.
    pub(super) corrections: Vec<(CountKey, i64)>,
    /// Set if counting is stuck: the position after which it should go on.
    pub(super) resume_after: Option<i64>,
}

impl CountMismatch {
    pub(super) async fn find(store: &Store, pace: Pace) -> Result<Self, StoreError> {
        let now = fsc::now();
        let since = (now / DAY - COMPARED_DAYS) * DAY;
        let stored = store.stored_counts(since).await?;

        let mut shortfalls = recount(store, stored.after, stored.through, pace).await?;
        for (key, calls) in stored.counts {
            let shortfall = shortfalls.entry(key).or_default();
            *shortfall = shortfall.saturating_sub(calls);
        }

        // A count keeps the calls that have been purged, so where there were any it may be higher. The cut is read
        // last, for a purge may have run meanwhile. It does not tell the time of a record that was dated ahead.
        let newest_purged = newest_purged(store).await?;
        let may_hold_purged =
            |start| newest_purged.is_some_and(|newest| start <= newest || start > now);

        shortfalls.retain(|key, &mut shortfall| {
            let is_wrong = shortfall > 0 || (shortfall < 0 && !may_hold_purged(key.start));
            key.start >= since && is_wrong
        });
        Ok(Self {
            corrections: Vec::from_iter(shortfalls),
            resume_after: stored.is_stuck.then_some(stored.through),
        })
    }

    pub(super) async fn repair(&self, store: &Store) -> Result<(), StoreError> {
        store.correct_counts(&self.corrections).await?;
        if let Some(position) = self.resume_after {
            store.resume_counting(position).await?;
        }
        Ok(())
    }
}

async fn recount(
    store: &Store,
    mut after: i64,
    through: i64,
    pace: Pace,
) -> Result<Counts, StoreError> {
    let mut counts = Counts::new();
    loop {
        let began = Instant::now();
        match store.recount_some(after, through, &mut counts).await? {
            Some(reached) => after = reached,
            None => return Ok(counts),
        }
        pace.rest(began).await;
    }
}

/// In Unix seconds. Whoever replays the log checks the signature.
async fn newest_purged(store: &Store) -> Result<Option<i64>, StoreError> {
    let latest = store.latest_seal(Log::Records).await?.latest;
    let latest = latest.and_then(|jws| Checkpoint::claimed(&jws).ok());
    Ok(latest.and_then(|latest| latest.cut).map(|cut| cut.newest))
}
