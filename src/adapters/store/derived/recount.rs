//! Counts the calls again, to hold the console's counts against them.

use std::collections::BTreeMap;

use diesel::prelude::{ExpressionMethods, QueryDsl};
use diesel::sql_types::{BigInt, Bool, Nullable, Text};

use crate::adapters::store::counts::{ALL_PEERS, DAY, HOUR};
use crate::adapters::store::error::StoreError;
use crate::adapters::store::handle::Store;
use crate::adapters::store::log::Log;
use crate::adapters::store::raw_column::LossyText;
use crate::adapters::store::schema::{call_counts, counted};
use crate::adapters::store::sql::{bind, sql};
use crate::adapters::store::time_ranges;

const RECORDS_AT_ONCE: usize = 20_000;
/// The most counts that one transaction corrects. In SQLite the calls wait for it.
const COUNTS_AT_ONCE: usize = 500;

/// What one row of `call_counts` is about.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct CountKey {
    pub(crate) start: i64,
    span: i64,
    peer_id: String,
    incoming: bool,
}

pub(crate) type Counts = BTreeMap<CountKey, i64>;

/// From one snapshot.
pub(crate) struct StoredCounts {
    pub(crate) counts: Counts,
    /// The position before the first record that can be in them.
    pub(crate) after: i64,
    /// The position of the last record that should be in them.
    pub(crate) through: i64,
    /// Whether `counted` is such that new calls are not counted, or not just once.
    pub(crate) is_stuck: bool,
}

/// An hour, the other Peer, whether they came in, how many they are, and the position of the last.
type Group = (i64, Option<LossyText>, Option<bool>, i64, i64);

impl Store {
    /// Of the hours and days from the Unix second `since` on.
    pub(crate) async fn stored_counts(&self, since: i64) -> Result<StoredCounts, StoreError> {
        let mut snapshot = self.read().await?;
        let head = Log::Records.head(&mut snapshot).await?;
        let ranges = time_ranges::holding(&mut snapshot, &(since..=i64::MAX)).await?;

        let marks: Vec<i64> = snapshot
            .load(counted::table.select(counted::position))
            .await?;
        let through = match marks[..] {
            [position] if (0..=head).contains(&position) => Some(position),
            _ => None,
        };

        // `sql!` so that the direction is read as the console's sums read it.
        let query = sql! {
            "SELECT span, start, peer_id, CASE WHEN incoming THEN true ELSE false END, calls FROM call_counts",
            " WHERE span IN (", bind(HOUR), ", ", bind(DAY), ") AND start >= ", bind(since),
        };
        let query = query.returning::<(BigInt, BigInt, Text, Bool, BigInt)>();
        let rows: Vec<(i64, i64, LossyText, bool, i64)> = snapshot.load(query).await?;

        let mut counts = Counts::new();
        for (span, start, LossyText(peer_id), incoming, calls) in rows {
            let key = CountKey {
                start,
                span,
                peer_id,
                incoming,
            };
            let count = counts.entry(key).or_default();
            *count = count.saturating_add(calls);
        }

        Ok(StoredCounts {
            counts,
            after: ranges.first().map_or(0, |range| range.start().max(&1) - 1),
            through: through.unwrap_or(head),
            is_stuck: through.is_none(),
        })
    }

    /// Adds some records after one position and up to another to `counts`. Gives the last position, if there was any.
    pub(crate) async fn recount_some(
        &self,
        after: i64,
        through: i64,
        counts: &mut Counts,
    ) -> Result<Option<i64>, StoreError> {
        // `sql!` for the plan, which is that of the statement that keeps the counts.
        let query = sql! {
            "WITH step AS MATERIALIZED (SELECT position, route_id, created_at FROM records",
                " WHERE position > ", bind(after), " AND position <= ", bind(through),
                " ORDER BY position LIMIT ", bind(RECORDS_AT_ONCE), ")
             SELECT created_at / 3600,
                (SELECT CASE WHEN incoming THEN outway_peer_id ELSE service_peer_id END FROM routes WHERE id = route_id),
                (SELECT incoming FROM routes WHERE id = route_id),
                count(*), max(position)
             FROM step GROUP BY route_id, 1",
        };
        let query = query.returning::<(BigInt, Nullable<Text>, Nullable<Bool>, BigInt, BigInt)>();
        let groups: Vec<Group> = self.read().await?.load(query).await?;

        let mut reached = None;
        for (hour, peer, incoming, calls, last) in groups {
            reached = reached.max(Some(last));
            let (Some(LossyText(peer)), Some(incoming)) = (peer, incoming) else {
                continue;
            };

            for (span, peer_id) in [(HOUR, ALL_PEERS), (HOUR, &peer), (DAY, &peer)] {
                let key = CountKey {
                    start: hour * HOUR / span * span,
                    span,
                    peer_id: peer_id.to_owned(),
                    incoming,
                };
                *counts.entry(key).or_default() += calls;
            }
        }
        Ok(reached)
    }

    /// Adds to each count, and does not set it, so that what is counted meanwhile stays in.
    pub(crate) async fn correct_counts(&self, by: &[(CountKey, i64)]) -> Result<(), StoreError> {
        for some_counts in by.chunks(COUNTS_AT_ONCE) {
            let mut transaction = self.write().await?;

            // Counting locks this row first too, so the two cannot deadlock.
            let lock = diesel::update(counted::table).set(counted::position.eq(counted::position));
            transaction.execute(lock).await?;

            for (key, calls) in some_counts {
                let upsert = diesel::insert_into(call_counts::table)
                    .values((
                        call_counts::span.eq(key.span),
                        call_counts::start.eq(key.start),
                        call_counts::peer_id.eq(key.peer_id.clone()),
                        call_counts::incoming.eq(key.incoming),
                        call_counts::calls.eq(*calls),
                    ))
                    .on_conflict((
                        call_counts::span,
                        call_counts::start,
                        call_counts::peer_id,
                        call_counts::incoming,
                    ))
                    .do_update()
                    .set(call_counts::calls.eq(call_counts::calls + *calls));
                transaction.execute(upsert).await?;

                let emptied = call_counts::table
                    .find((key.span, key.start, key.peer_id.clone(), key.incoming))
                    .filter(call_counts::calls.eq(0));
                transaction.execute(diesel::delete(emptied)).await?;
            }
            transaction.commit().await?;
        }
        Ok(())
    }

    /// Makes counting go on after this position.
    pub(crate) async fn resume_counting(&self, position: i64) -> Result<(), StoreError> {
        let insert = diesel::insert_into(counted::table).values(counted::position.eq(position));

        let mut transaction = self.write().await?;
        transaction.execute(diesel::delete(counted::table)).await?;
        transaction.execute(insert).await?;
        transaction.commit().await
    }
}
