//! The stored counts: a row for each hour that had calls, and how far into the log those rows go.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;

use diesel::prelude::{ExpressionMethods, QueryDsl, Queryable};

use crate::adapters::store::error::StoreError;
use crate::adapters::store::log::Log;
use crate::adapters::store::pool::Transaction;
use crate::adapters::store::schema::{counted_through, hourly_counts};
use crate::adapters::store::time_ranges::{Positions, SECONDS_PER_HOUR};

/// The ID of a route, and then the number of its calls.
const ENTRY_BYTES: usize = size_of::<i64>() + size_of::<u32>();
const HOURS_PER_PAGE: i64 = 200;

/// Which records the stored counts stand for.
#[derive(Clone, Copy)]
pub(crate) struct Coverage {
    pub(crate) cut: i64,
    /// `None` if counting has lost its place in the log. Then no stored count can be used.
    pub(crate) through: Option<i64>,
}

impl Coverage {
    pub(in crate::adapters::store) async fn read(
        snapshot: &mut Transaction,
    ) -> Result<Self, StoreError> {
        // Before the head, which outside a snapshot may move on meanwhile.
        let query = counted_through::table.select(counted_through::position);
        let marks: Vec<i64> = snapshot.load(query).await?;
        let head = Log::Records.head(snapshot).await?;

        let through = match marks[..] {
            [position] if (0..=head).contains(&position) => Some(position),
            _ => None,
        };
        let cut = Log::Records.cut(snapshot).await?;
        Ok(Self { cut, through })
    }

    /// Makes all others who change counts wait until this transaction ends.
    pub(super) async fn lock(transaction: &mut Transaction) -> Result<Self, StoreError> {
        let unchanged = counted_through::position.eq(counted_through::position);
        let lock = diesel::update(counted_through::table).set(unchanged);
        transaction.execute(lock).await?;
        Self::read(transaction).await
    }

    pub(crate) fn counted(self) -> Positions {
        self.cut.saturating_add(1)..=self.through.unwrap_or(0)
    }

    pub(super) fn uncounted(self) -> Positions {
        let last = self.cut.max(self.through.unwrap_or(0));
        last.saturating_add(1)..=i64::MAX
    }
}

/// A row of `hourly_counts`.
#[derive(Queryable)]
pub(crate) struct StoredHour {
    pub(crate) hour: i64,
    pub(crate) first_position: i64,
    calls: Vec<u8>,
}

impl StoredHour {
    /// Each route's ID, with its calls.
    pub(crate) fn calls(&self) -> impl Iterator<Item = (i64, i64)> {
        let (entries, _) = self.calls.as_chunks::<ENTRY_BYTES>();
        entries.iter().map(|&[route @ .., a, b, c, d]| {
            let calls = u32::from_be_bytes([a, b, c, d]);
            (i64::from_be_bytes(route), i64::from(calls))
        })
    }
}

/// Reads the rows of some hours in order, a page at a time.
pub(crate) struct StoredHours(pub(crate) RangeInclusive<i64>);

impl StoredHours {
    pub(in crate::adapters::store) async fn next(
        &mut self,
        snapshot: &mut Transaction,
    ) -> Result<Option<Vec<StoredHour>>, StoreError> {
        let (first, last) = self.0.clone().into_inner();
        if self.0.is_empty() {
            return Ok(None);
        }

        let query = hourly_counts::table
            .filter(hourly_counts::hour.between(first, last))
            .order(hourly_counts::hour)
            .limit(HOURS_PER_PAGE);
        let page: Vec<StoredHour> = snapshot.load(query).await?;
        let Some(reached) = page.last().map(|row| row.hour) else {
            return Ok(None);
        };

        // This leaves out what was read, also at the very end of the numbers.
        self.0 = reached..=last;
        self.0.next();
        Ok(Some(page))
    }
}

/// The count of one hour, while it is being added up.
pub(super) struct HourCount {
    pub(super) first_position: i64,
    by_route: BTreeMap<i64, i64>,
}

impl Default for HourCount {
    fn default() -> Self {
        Self {
            first_position: i64::MAX,
            by_route: BTreeMap::new(),
        }
    }
}

impl HourCount {
    pub(super) fn add(&mut self, first_position: i64, calls: impl IntoIterator<Item = (i64, i64)>) {
        self.first_position = self.first_position.min(first_position);
        for (route, calls) in calls {
            *self.by_route.entry(route).or_default() += calls;
        }
    }

    /// Replaces what the hour had.
    pub(super) async fn save(
        &self,
        transaction: &mut Transaction,
        hour: i64,
    ) -> Result<(), StoreError> {
        let mut packed = Vec::with_capacity(self.by_route.len() * ENTRY_BYTES);
        for (route, &calls) in &self.by_route {
            packed.extend(route.to_be_bytes());
            // That would take over a million calls a second.
            packed.extend(u32::try_from(calls).unwrap_or(u32::MAX).to_be_bytes());
        }

        let count = (
            hourly_counts::first_position.eq(self.first_position),
            hourly_counts::calls.eq(packed),
        );
        let upsert = diesel::insert_into(hourly_counts::table)
            .values((hourly_counts::hour.eq(hour), count.clone()))
            .on_conflict(hourly_counts::hour)
            .do_update()
            .set(count);
        transaction.execute(upsert).await?;
        Ok(())
    }
}

pub(super) fn seconds_of_hour(hour: i64) -> RangeInclusive<i64> {
    let start = hour.saturating_mul(SECONDS_PER_HOUR);
    start..=start.saturating_add(SECONDS_PER_HOUR - 1)
}

/// Appends to ascending ranges, by making the last one longer where it can.
pub(super) fn append_range(ranges: &mut Vec<RangeInclusive<i64>>, next: RangeInclusive<i64>) {
    match ranges.last_mut() {
        Some(last) if last.end().saturating_add(1) == *next.start() => {
            *last = *last.start()..=*next.end();
        }
        _ => ranges.push(next),
    }
}
