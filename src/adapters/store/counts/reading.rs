//! Says how many records a query finds, from one snapshot.
//!
//! A stored count serves for an hour that is wanted whole. The records themselves are read for the rest: an hour in
//! which the period or a slot begins or ends, one that a purge has reached, and whatever has not been counted yet.

use std::hash::Hash;

use super::hours::{Coverage, StoredHours, append_range, seconds_of_hour};
use super::records::RecordScan;
use super::tally::{CallCounts, Tally};
use crate::adapters::store::error::StoreError;
use crate::adapters::store::handle::Store;
use crate::adapters::store::pages::{Reader, matching_routes, overlap, seconds_of};
use crate::adapters::store::routes::RouteKey;
use crate::adapters::store::time_ranges::SECONDS_PER_HOUR;
use crate::standards::fsc::{Query, Record};
use crate::support::calendar::Calendar;

impl Store {
    /// Of `query`, only the period and the filters on routes apply. Without a calendar, all time is one slot.
    pub(crate) async fn count_calls<Group: Clone + Eq + Hash>(
        &self,
        query: &Query,
        calendar: Option<&Calendar>,
        group_of: impl Fn(&RouteKey) -> Group,
    ) -> Result<CallCounts<Group>, StoreError> {
        let snapshot = &mut self.read_pages().await?;
        let coverage = Coverage::read(snapshot).await?;
        let wanted = matching_routes(snapshot, Reader::Operator, query).await?;
        let mut tally = Tally::new(calendar, group_of, wanted);

        let period = overlap(&seconds_of(query), &Record::PLAUSIBLE_TIMES);
        if period.is_empty() {
            return Ok(tally.finish());
        }

        let mut edges = Vec::new();
        let mut hours =
            StoredHours(period.start() / SECONDS_PER_HOUR..=period.end() / SECONDS_PER_HOUR);
        while coverage.through.is_some()
            && !tally.is_over_limit()
            && let Some(page) = hours.next(snapshot).await?
        {
            for row in page {
                let hour = seconds_of_hour(row.hour);
                let part = overlap(&hour, &period);
                let is_unpurged = row.first_position > coverage.cut;

                if part == hour && is_unpurged && tally.is_in_one_slot(&hour) {
                    tally
                        .add(snapshot, *hour.start(), row.calls().collect())
                        .await?;
                } else {
                    append_range(&mut edges, part);
                }
            }
        }

        let mut to_read = Vec::from_iter(edges.into_iter().map(|edge| (coverage.counted(), edge)));
        to_read.push((coverage.uncounted(), period));

        for (positions, seconds) in to_read {
            let mut scan = RecordScan::within(snapshot, &positions, &seconds).await?;
            while !tally.is_over_limit()
                && let Some(quarters) = scan.next(snapshot).await?
            {
                for of_one_time in quarters.chunk_by(|one, next| one.start == next.start) {
                    let calls = Vec::from_iter(of_one_time.iter().map(|it| (it.route, it.calls)));
                    tally.add(snapshot, of_one_time[0].start, calls).await?;
                }
            }
        }
        Ok(tally.finish())
    }
}
