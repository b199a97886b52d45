//! Keeps the stored counts in step with the log. Records are read in a snapshot, so that no writer waits for that.

use std::collections::BTreeMap;
use std::time::Instant;

use diesel::prelude::{ExpressionMethods, QueryDsl};

use super::hours::{Coverage, HourCount, StoredHour, append_range, seconds_of_hour};
use super::records::{Quarter, RecordScan};
use crate::adapters::store::error::StoreError;
use crate::adapters::store::handle::Store;
use crate::adapters::store::pool::Transaction;
use crate::adapters::store::schema::{counted_through, hourly_counts};
use crate::adapters::store::time_ranges::Positions;

/// The most rows that one transaction writes. Few, because in SQLite the calls wait for it.
const HOURS_AT_ONCE: usize = 100;

type CountsByHour = BTreeMap<i64, HourCount>;

/// The records that one transaction adds to the counts.
struct Step {
    /// The position up to which the counts went when this step was planned.
    after: i64,
    through: i64,
    counts: CountsByHour,
    is_last: bool,
}

impl Store {
    /// Adds the records to the counts that are not in them yet. It stops early if another process is doing that.
    pub(crate) async fn count_new_records(&self) -> Result<(), StoreError> {
        while let Some(step) = self.next_count_step().await? {
            let began = Instant::now();
            let mut transaction = self.write().await?;

            let unmoved = counted_through::table.find(step.after);
            let claim = diesel::update(unmoved).set(counted_through::position.eq(step.through));
            let another_was_first = transaction.execute(claim).await? == 0;
            if another_was_first {
                break;
            }
            add_to_stored(&mut transaction, step.counts).await?;
            transaction.commit().await?;

            if step.is_last {
                break;
            }
            self.give_way(began).await;
        }
        Ok(())
    }

    /// Takes the purged calls out of the counts.
    pub(crate) async fn recount_purged_hours(&self) -> Result<(), StoreError> {
        let mut snapshot = self.read().await?;
        let coverage = Coverage::read(&mut snapshot).await?;
        let query = hourly_counts::table
            .filter(hourly_counts::first_position.le(coverage.cut))
            .select(hourly_counts::hour);
        let mut hours: Vec<i64> = snapshot.load(query).await?;
        drop(snapshot);

        hours.sort_unstable();
        self.recount_hours(&hours).await
    }

    /// Replaces the counts of these hours, which ascend, by what the records say.
    pub(crate) async fn recount_hours(&self, hours: &[i64]) -> Result<(), StoreError> {
        for hours in hours.chunks(HOURS_AT_ONCE) {
            let mut counts = CountsByHour::new();

            let mut snapshot = self.read().await?;
            let earlier = Coverage::read(&mut snapshot).await?;
            count_hours(&mut snapshot, hours, &earlier.counted(), &mut counts).await?;
            drop(snapshot);

            let began = Instant::now();
            let mut transaction = self.write().await?;
            let current = Coverage::lock(&mut transaction).await?;
            let has_started_over = current.through < earlier.through;
            if has_started_over {
                return Ok(());
            }

            let meanwhile = *earlier.uncounted().start()..=*current.counted().end();
            count_hours(&mut transaction, hours, &meanwhile, &mut counts).await?;

            let outdated = hourly_counts::table.filter(hourly_counts::hour.eq_any(hours.to_vec()));
            transaction.execute(diesel::delete(outdated)).await?;
            for (hour, count) in counts {
                count.save(&mut transaction, hour).await?;
            }
            transaction.commit().await?;
            self.give_way(began).await;
        }
        Ok(())
    }

    /// `None` if all records have been counted, or if counting has lost its place.
    async fn next_count_step(&self) -> Result<Option<Step>, StoreError> {
        let mut snapshot = self.read().await?;
        let coverage = Coverage::read(&mut snapshot).await?;
        let Some(after) = coverage.through else {
            return Ok(None);
        };

        let mut positions = coverage.uncounted();
        loop {
            let mut scan = RecordScan::of_all(positions.clone());
            let mut counts = CountsByHour::new();
            add_quarters(
                &mut counts,
                scan.next(&mut snapshot).await?.unwrap_or_default(),
            );
            let Some(through) = scan.reached else {
                return Ok(None);
            };

            // A quiet log has many hours in one step. That step then ends where one hour too many begins.
            let mut starts = Vec::from_iter(counts.values().map(|count| count.first_position));
            starts.sort_unstable();
            if let Some(too_far) = starts.get(HOURS_AT_ONCE) {
                positions = *positions.start()..=too_far - 1;
                continue;
            }

            return Ok(Some(Step {
                after,
                through,
                counts,
                is_last: scan.is_done() && positions == coverage.uncounted(),
            }));
        }
    }
}

async fn add_to_stored(
    transaction: &mut Transaction,
    mut counts: CountsByHour,
) -> Result<(), StoreError> {
    let hours = Vec::from_iter(counts.keys().copied());
    let query = hourly_counts::table.filter(hourly_counts::hour.eq_any(hours));
    let stored: Vec<StoredHour> = transaction.load(query).await?;

    for row in stored {
        let count = counts.entry(row.hour).or_default();
        count.add(row.first_position, row.calls());
    }
    for (hour, count) in counts {
        count.save(transaction, hour).await?;
    }
    Ok(())
}

/// Adds the records of these hours, as far as they lie within `positions`.
async fn count_hours(
    snapshot: &mut Transaction,
    hours: &[i64],
    positions: &Positions,
    counts: &mut CountsByHour,
) -> Result<(), StoreError> {
    if positions.is_empty() {
        return Ok(());
    }

    let mut periods = Vec::new();
    for &hour in hours {
        append_range(&mut periods, seconds_of_hour(hour));
    }

    for seconds in periods {
        let mut scan = RecordScan::within(snapshot, positions, &seconds).await?;
        while let Some(quarters) = scan.next(snapshot).await? {
            add_quarters(counts, quarters);
        }
    }
    Ok(())
}

fn add_quarters(counts: &mut CountsByHour, quarters: Vec<Quarter>) {
    for quarter in quarters {
        let count = counts.entry(quarter.hour()).or_default();
        count.add(quarter.first_position, [(quarter.route, quarter.calls)]);
    }
}
