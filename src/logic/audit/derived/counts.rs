//! Compares the stored counts of calls with the records.

use std::time::Instant;

use crate::adapters::store::{Store, StoreError};
use crate::logic::audit::proofs::Pace;

pub(super) enum CountMismatch {
    /// New calls are not counted, or not just once.
    LostPlace,
    /// The hours since the epoch whose count is wrong, the earliest first. Normally there are none.
    Hours(Vec<i64>),
}

impl CountMismatch {
    pub(super) async fn find(store: &Store, pace: Pace) -> Result<Self, StoreError> {
        let Some(mut recount) = store.start_recount().await? else {
            return Ok(Self::LostPlace);
        };

        loop {
            let began = Instant::now();
            if !store.recount_some(&mut recount).await? {
                return Ok(Self::Hours(store.wrong_hours(recount).await?));
            }
            pace.rest(began).await;
        }
    }

    pub(super) fn size(&self) -> usize {
        match self {
            Self::LostPlace => 1,
            Self::Hours(hours) => hours.len(),
        }
    }

    /// Also brings the counts up to date, for a log that no `serve` looks after.
    pub(super) async fn repair(&self, store: &Store) -> Result<(), StoreError> {
        match self {
            Self::LostPlace => store.forget_counts().await?,
            Self::Hours(hours) => store.recount_hours(hours).await?,
        }
        store.recount_purged_hours().await?;
        store.count_new_records().await
    }
}
