//! Counts the calls again, to hold the stored counts against them.
//!
//! The counts of years do not fit in memory. So each hour is compared by a sum over its calls, in which a route weighs
//! a number that is random for each comparison.

use std::collections::{BTreeMap, BTreeSet};
use std::hash::{BuildHasher, RandomState};

use diesel::prelude::ExpressionMethods;

use crate::adapters::store::counts::{Coverage, RecordScan, StoredHours};
use crate::adapters::store::error::StoreError;
use crate::adapters::store::handle::Store;
use crate::adapters::store::log::Log;
use crate::adapters::store::schema::{counted_through, hourly_counts};

/// A comparison that is under way.
pub(crate) struct Recount {
    scan: RecordScan,
    stored: Fingerprints,
    found: Fingerprints,
}

#[derive(Clone, Default)]
struct Fingerprints {
    weights: RandomState,
    by_hour: BTreeMap<i64, Fingerprint>,
}

#[derive(Clone, PartialEq, Eq)]
struct Fingerprint {
    first_position: i64,
    sum: u64,
}

impl Store {
    /// Reads the stored counts, from one snapshot. `None` if counting has lost its place in the log.
    pub(crate) async fn start_recount(&self) -> Result<Option<Recount>, StoreError> {
        let mut snapshot = self.read().await?;
        let coverage = Coverage::read(&mut snapshot).await?;
        if coverage.through.is_none() {
            return Ok(None);
        }

        let found = Fingerprints::default();
        let mut stored = found.clone();
        let mut hours = StoredHours(i64::MIN..=i64::MAX);
        while let Some(page) = hours.next(&mut snapshot).await? {
            for row in page {
                stored.add(row.hour, row.first_position, row.calls());
            }
        }

        Ok(Some(Recount {
            scan: RecordScan::of_all(coverage.counted()),
            stored,
            found,
        }))
    }

    /// Counts some more records. False if there were no more.
    pub(crate) async fn recount_some(&self, recount: &mut Recount) -> Result<bool, StoreError> {
        let Some(quarters) = recount.scan.next(&mut self.read().await?).await? else {
            return Ok(false);
        };

        for quarter in quarters {
            let calls = [(quarter.route, quarter.calls)];
            recount
                .found
                .add(quarter.hour(), quarter.first_position, calls);
        }
        Ok(true)
    }

    /// Ends a recount. Gives the hours since the epoch whose count is wrong or missing, the earliest first.
    pub(crate) async fn wrong_hours(&self, recount: Recount) -> Result<Vec<i64>, StoreError> {
        let stored = recount.stored.by_hour;
        let found = recount.found.by_hour;

        // A count that a purge has reached is not used. The cut is read last, for a purge may have run meanwhile.
        let cut = Log::Records.cut(&mut self.read().await?).await?;
        let is_unused = |hour| stored.get(hour).is_some_and(|it| it.first_position <= cut);

        let hours: BTreeSet<&i64> = stored.keys().chain(found.keys()).collect();
        let differing = hours
            .into_iter()
            .filter(|hour| stored.get(hour) != found.get(hour));
        Ok(differing
            .filter(|&hour| !is_unused(hour))
            .copied()
            .collect())
    }

    /// Makes counting start over from the beginning of the log.
    pub(crate) async fn forget_counts(&self) -> Result<(), StoreError> {
        let start =
            diesel::insert_into(counted_through::table).values(counted_through::position.eq(0));

        let mut transaction = self.write().await?;
        transaction
            .execute(diesel::delete(counted_through::table))
            .await?;
        transaction
            .execute(diesel::delete(hourly_counts::table))
            .await?;
        transaction.execute(start).await?;
        transaction.commit().await
    }
}

impl Fingerprints {
    fn add(&mut self, hour: i64, first_position: i64, calls: impl IntoIterator<Item = (i64, i64)>) {
        let fingerprint = self.by_hour.entry(hour).or_insert(Fingerprint {
            first_position,
            sum: 0,
        });
        fingerprint.first_position = fingerprint.first_position.min(first_position);

        for (route, calls) in calls {
            let weighed = self
                .weights
                .hash_one(route)
                .wrapping_mul(calls.cast_unsigned());
            fingerprint.sum = fingerprint.sum.wrapping_add(weighed);
        }
    }
}
