//! Counts the records themselves. All counting, whether to store, to check or to answer, reads them through this.

use std::collections::VecDeque;
use std::ops::RangeInclusive;

use diesel::Queryable;
use diesel::sql_types::BigInt;

use crate::adapters::store::error::StoreError;
use crate::adapters::store::pages::overlap;
use crate::adapters::store::pool::Transaction;
use crate::adapters::store::sql::{bind, sql};
use crate::adapters::store::time_ranges::{self, Positions, SECONDS_PER_HOUR};
use crate::standards::fsc::Record;

const RECORDS_AT_ONCE: i64 = 20_000;
/// The `start` of records that lie among those asked for, and are of another time.
const OTHER_TIME: i64 = -1;

/// Records of one route in one quarter of an hour. In every time zone, an hour or a day begins with a quarter.
#[derive(Queryable)]
pub(crate) struct Quarter {
    /// In Unix seconds.
    pub(crate) start: i64,
    pub(crate) route: i64,
    pub(crate) calls: i64,
    pub(crate) first_position: i64,
    last_position: i64,
}

impl Quarter {
    pub(crate) fn hour(&self) -> i64 {
        self.start / SECONDS_PER_HOUR
    }
}

/// Goes through records in the order of the log, in short steps.
pub(crate) struct RecordScan {
    seconds: RangeInclusive<i64>,
    to_read: VecDeque<Positions>,
    /// The position of the last record that was read.
    pub(super) reached: Option<i64>,
}

impl RecordScan {
    /// A record whose time is damaged is left out, as it is from a page.
    pub(crate) fn of_all(positions: Positions) -> Self {
        Self {
            seconds: Record::PLAUSIBLE_TIMES,
            to_read: VecDeque::from([positions]),
            reached: None,
        }
    }

    /// Only those that were created within `seconds`.
    pub(super) async fn within(
        snapshot: &mut Transaction,
        positions: &Positions,
        seconds: &RangeInclusive<i64>,
    ) -> Result<Self, StoreError> {
        let ranges = time_ranges::holding(snapshot, seconds).await?;
        let ranges = ranges.iter().map(|range| overlap(range, positions));

        Ok(Self {
            seconds: overlap(seconds, &Record::PLAUSIBLE_TIMES),
            to_read: ranges.filter(|range| !range.is_empty()).collect(),
            reached: None,
        })
    }

    pub(super) fn is_done(&self) -> bool {
        self.to_read.is_empty()
    }

    /// The counts of some more records, the earliest quarter first. `None` at the end.
    pub(in crate::adapters::store) async fn next(
        &mut self,
        snapshot: &mut Transaction,
    ) -> Result<Option<Vec<Quarter>>, StoreError> {
        let Some(positions) = self.to_read.pop_front() else {
            return Ok(None);
        };
        let (first, last) = positions.into_inner();

        // `sql!` for the plan: the limit comes before the test of the time, so that every step is short.
        let query = sql! {
            "WITH step AS MATERIALIZED (SELECT position, route_id, created_at FROM records",
                " WHERE position BETWEEN ", bind(first), " AND ", bind(last),
                " ORDER BY position LIMIT ", bind(RECORDS_AT_ONCE), ")",
            " SELECT CASE WHEN created_at BETWEEN ", bind(*self.seconds.start()), " AND ", bind(*self.seconds.end()),
                " THEN created_at / 900 * 900 ELSE ", bind(OTHER_TIME), " END,",
                " route_id, count(*), min(position), max(position)",
            " FROM step GROUP BY 1, 2",
        };
        let query = query.returning::<(BigInt, BigInt, BigInt, BigInt, BigInt)>();
        let mut quarters: Vec<Quarter> = snapshot.load(query).await?;

        let records: i64 = quarters.iter().map(|quarter| quarter.calls).sum();
        let reached = quarters.iter().map(|quarter| quarter.last_position).max();
        self.reached = self.reached.max(reached);
        if let Some(reached) = reached.filter(|&it| records == RECORDS_AT_ONCE && it < last) {
            self.to_read.push_front(reached + 1..=last);
        }

        quarters.retain(|quarter| quarter.start != OTHER_TIME);
        quarters.sort_unstable_by_key(|quarter| quarter.start);
        Ok(Some(quarters))
    }
}
