//! How many calls there have been with each Peer, by the hour.

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::ops::Range;
use std::time::Instant;

use diesel::prelude::{ExpressionMethods, QueryDsl};
use diesel::sql_types::{BigInt, Nullable, Text};

use super::error::StoreError;
use super::handle::Store;
use super::pool::Transaction;
use super::schema::{call_counts, counted, records};
use super::sql::{Sql, bind, sql};
use super::time_ranges::{self, POSITIONS_PER_SECOND};
use crate::standards::fsc::{self, PeerId};

/// The two spans that a row of counts can have, in seconds.
pub(super) const HOUR: i64 = 3600;
pub(super) const DAY: i64 = 24 * HOUR;

/// How many of the latest hours with calls are kept, which is at least a month and two days. An age would not do: one
/// moment of a clock that is far ahead would make all counts too old.
const KEPT_HOURS: i64 = 33 * 24;
/// The most records that are counted in one transaction. Few, because in SQLite the calls wait for it.
const RECORDS_PER_STEP: usize = 2000;

/// The `peer_id` of the rows that count all Peers together.
pub(super) const ALL_PEERS: &str = "";

/// The incoming and the outgoing calls of a group of rows. Queries with these use `sql!` for the dialects: PostgreSQL
/// sums to a `numeric` and SQLite to an integer, and diesel has no cast from its sum that serves both.
const SUMS: &str = "CAST(sum(CASE WHEN incoming THEN calls ELSE 0 END) AS bigint), \
    CAST(sum(CASE WHEN incoming THEN 0 ELSE calls END) AS bigint)";

#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Calls {
    pub(crate) incoming: i64,
    pub(crate) outgoing: i64,
}

impl Calls {
    pub(crate) fn total(self) -> i64 {
        self.incoming + self.outgoing
    }
}

impl std::ops::AddAssign for Calls {
    fn add_assign(&mut self, more: Self) {
        self.incoming += more.incoming;
        self.outgoing += more.outgoing;
    }
}

/// The records that one transaction adds to the counts.
struct Step {
    /// The position up to which the counts went when this step was planned.
    counted: i64,
    /// Further than `counted` in the very first step, if the log begins with records that are too old to count.
    after: i64,
    through: i64,
    /// The second before which nothing is counted or kept.
    oldest: i64,
    is_full: bool,
}

impl Store {
    /// When the last record in the counts was committed, in Unix seconds.
    pub(crate) async fn counted_through(&self) -> Result<Option<i64>, StoreError> {
        let query = counted::table
            .filter(counted::position.gt(0))
            .select(counted::position);

        let mut snapshot = self.read_pages().await?;
        let Some(position): Option<i64> = snapshot.first(query).await? else {
            return Ok(None);
        };

        // As an ordered range, so that stale statistics cannot lead to another index that has the position.
        let query = records::table
            .filter(records::position.between(position, position))
            .order(records::position)
            .select(records::created_at);
        let created_at: Option<i64> = snapshot.first(query).await?;

        // After a wrong clock a position can be far from its time. But no commit precedes its record, or is yet to come.
        let committed_at = (position / POSITIONS_PER_SECOND).max(created_at.unwrap_or(0));
        Ok(Some(committed_at.min(fsc::now())))
    }

    /// The start of each hour from `since` on, and its calls with one Peer or with all.
    pub(crate) async fn calls_by_hour(
        &self,
        since: i64,
        peer: Option<&PeerId>,
    ) -> Result<Vec<(i64, Calls)>, StoreError> {
        let peer_id = match peer {
            Some(peer) => peer.to_string(),
            None => ALL_PEERS.to_owned(),
        };
        let query = sql! {
            "SELECT start, ", SUMS, " FROM call_counts",
            " WHERE peer_id = ", bind(peer_id), " AND span = ", bind(HOUR), " AND start >= ", bind(since),
            " GROUP BY start",
        };
        let query = query.returning::<(BigInt, BigInt, BigInt)>();
        let rows = self.read_pages().await?.load(query).await?;

        let mut hours = Vec::new();
        for (start, incoming, outgoing) in rows {
            hours.push((start, Calls { incoming, outgoing }));
        }
        Ok(hours)
    }

    /// Each Peer's calls in the hours that start from `since` until now, the busiest first.
    pub(crate) async fn calls_by_peer(
        &self,
        since: i64,
    ) -> Result<Vec<(PeerId, Calls)>, StoreError> {
        let now = fsc::now();
        let today = now / DAY * DAY;
        let first_whole_day = (since + DAY - 1) / DAY * DAY;

        // Whole days have rows of their own, or a month with hundreds of Peers would take too many.
        let queries = [
            sums_by_peer(HOUR, since..first_whole_day.min(today)),
            sums_by_peer(DAY, first_whole_day..today),
            sums_by_peer(HOUR, today.max(since)..now + 1),
        ];

        let mut snapshot = self.read_pages().await?;
        let mut by_peer = BTreeMap::<PeerId, Calls>::new();
        for query in queries {
            let rows: Vec<(String, i64, i64)> = snapshot.load(query).await?;
            for (peer, incoming, outgoing) in rows {
                // A damaged route is reported where the log is read, and must not take the overview down.
                if let Ok(peer) = peer.parse() {
                    *by_peer.entry(peer).or_default() += Calls { incoming, outgoing };
                }
            }
        }

        let mut peers = Vec::from_iter(by_peer);
        peers.sort_by_key(|(_, calls)| Reverse(calls.total()));
        Ok(peers)
    }

    /// Adds some new records to the counts. True if there may be more.
    pub(crate) async fn count_some(&self) -> Result<bool, StoreError> {
        let Some(step) = self.next_count_step().await? else {
            return Ok(false);
        };

        let began = Instant::now();
        let mut transaction = self.write().await?;

        let unchanged = counted::table.filter(counted::position.eq(step.counted));
        let claim = diesel::update(unchanged).set(counted::position.eq(step.through));
        let another_replica_was_first = transaction.execute(claim).await? == 0;
        if another_replica_was_first {
            return Ok(false);
        }

        transaction.execute(add_up(&step)).await?;

        // Naming both spans lets this use the primary key.
        let outdated = call_counts::table
            .filter(call_counts::span.eq_any([HOUR, DAY]))
            .filter(call_counts::start.lt(step.oldest));
        transaction.execute(diesel::delete(outdated)).await?;

        transaction.commit().await?;
        if step.is_full {
            self.give_way(began).await;
        }
        Ok(step.is_full)
    }

    /// `None` if all records have been counted.
    async fn next_count_step(&self) -> Result<Option<Step>, StoreError> {
        let mut snapshot = self.read().await?;

        let query = counted::table.select(counted::position);
        let counted: i64 = snapshot.first(query).await?.unwrap_or(0);
        let after = match counted {
            0 => before_recent_records(&mut snapshot).await?,
            _ => counted,
        };

        // `sql!` because diesel has no subquery in FROM.
        let query = sql! {
            "SELECT max(position), count(*) FROM (",
                "SELECT position FROM records WHERE position > ", bind(after),
                " ORDER BY position LIMIT ", bind(RECORDS_PER_STEP),
            ") AS step",
        };
        let query = query.returning::<(Nullable<BigInt>, BigInt)>();
        let found: Option<(Option<i64>, i64)> = snapshot.first(query).await?;
        let Some((Some(through), records)) = found else {
            return Ok(None);
        };

        Ok(Some(Step {
            counted,
            after,
            through,
            oldest: oldest_kept_hour(&mut snapshot).await?,
            is_full: records == RECORDS_PER_STEP as i64,
        }))
    }
}

/// A position before all records of the hours that are kept, also those whose position does not tell their time.
async fn before_recent_records(snapshot: &mut Transaction) -> Result<i64, StoreError> {
    let recent = fsc::now() - KEPT_HOURS * HOUR..=i64::MAX;
    let ranges = time_ranges::holding(snapshot, &recent).await?;
    Ok(ranges.first().map_or(0, |range| range.start() - 1))
}

/// The start of the first of the [`KEPT_HOURS`], or 0 while there are fewer. Hours in the future push none out.
async fn oldest_kept_hour(snapshot: &mut Transaction) -> Result<i64, StoreError> {
    let query = call_counts::table
        .filter(call_counts::peer_id.eq(ALL_PEERS))
        .filter(call_counts::span.eq(HOUR))
        .filter(call_counts::start.le(fsc::now()))
        .select(call_counts::start)
        .distinct()
        .order(call_counts::start.desc())
        .offset(KEPT_HOURS - 1)
        .limit(1);
    Ok(snapshot.first(query).await?.unwrap_or(0))
}

/// Each Peer with its [`SUMS`], over the rows of this `span` that start within `starts`.
fn sums_by_peer(span: i64, starts: Range<i64>) -> Sql<(Text, BigInt, BigInt)> {
    let query = sql! {
        "SELECT peer_id, ", SUMS, " FROM call_counts",
        " WHERE peer_id <> '' AND span = ", bind(span),
        " AND start >= ", bind(starts.start), " AND start < ", bind(starts.end),
        " GROUP BY peer_id",
    };
    query.returning()
}

/// Adds each record to three rows: its hour for all Peers together, and its hour and its day for its own Peer.
///
/// `sql!` for the plan: the records are read in the order of the log, and grouped by route and hour. Then each group
/// looks up its route, which as a join could read all routes. SQLite needs the `WHERE` to tell `ON CONFLICT` from the
/// `ON` of a join.
fn add_up(step: &Step) -> Sql {
    sql! {
        "WITH step AS MATERIALIZED (SELECT route_id, created_at FROM records",
            " WHERE position > ", bind(step.after), " AND position <= ", bind(step.through), " ORDER BY position),
         by_route AS MATERIALIZED (SELECT created_at / 3600 AS hour, count(*) AS calls,
                (SELECT incoming FROM routes WHERE id = route_id) AS incoming,
                (SELECT CASE WHEN incoming THEN outway_peer_id ELSE service_peer_id END FROM routes WHERE id = route_id) AS peer
            FROM step WHERE created_at >= ", bind(step.oldest), " GROUP BY route_id, 1)
         INSERT INTO call_counts (span, start, peer_id, incoming, calls)
         SELECT span, hour * 3600 / span * span, CASE WHEN together THEN '' ELSE peer END, incoming, sum(calls)
         FROM by_route
         CROSS JOIN (SELECT 3600 AS span, true AS together UNION ALL SELECT 3600, false UNION ALL SELECT 86400, false) AS kinds
         WHERE peer IS NOT NULL GROUP BY 1, 2, 3, 4
         ON CONFLICT (span, start, peer_id, incoming) DO UPDATE SET calls = call_counts.calls + excluded.calls",
    }
}
