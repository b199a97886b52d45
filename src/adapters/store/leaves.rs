//! The rows that are the leaves of one tree.

use super::error::StoreError;
use super::handle::Store;
use super::log::Log;
use super::log_rows::{Entry, LogRow, decisions_between};
use super::pages::{MAX_TRANSACTION_RECORDS, Reader, rows_by_filters, rows_by_transaction_id};
use super::record_rows;
use super::time_ranges::Positions;
use crate::standards::fsc::{Order, PeerId, Query, TransactionId};

/// The rows of which a tree is made.
#[derive(Clone, Copy)]
pub(crate) enum LeafSource<'a> {
    /// Those that this Peer may see.
    RecordsOf(&'a PeerId),
    Decisions,
}

impl Store {
    /// The first leaves within `positions`: at most `limit`, and none only if there are none.
    pub(crate) async fn leaves(
        &self,
        source: LeafSource<'_>,
        positions: Positions,
        limit: usize,
    ) -> Result<Vec<LogRow>, StoreError> {
        let mut snapshot = self.read_pages().await?;
        let (mut first, last) = positions.into_inner();

        let LeafSource::RecordsOf(peer) = source else {
            let mut rows = decisions_between(&mut snapshot, first - 1, last).await?;
            rows.truncate(limit);
            return Ok(rows);
        };

        let query = Query {
            order: Order::Ascending,
            ..Query::default()
        };
        loop {
            let rows = rows_by_filters(
                &mut snapshot,
                Reader::Peer(peer),
                &query,
                first..=last,
                limit,
            )
            .await?;
            let routes = record_rows::routes_of(&mut snapshot, &rows).await?;

            // A row that cannot be read is in no Peer's tree.
            let readable = rows.iter().filter_map(|row| {
                Some(LogRow {
                    position: row.position,
                    entry: Entry::Record(row.to_record(&routes).ok()?),
                })
            });
            let leaves: Vec<_> = readable.collect();

            match rows.last() {
                Some(unreadable) if leaves.is_empty() => first = unreadable.position + 1,
                _ => return Ok(leaves),
            }
        }
    }

    /// Of the records of a transaction that `peer` is served, the oldest first.
    pub(crate) async fn positions_of_transaction(
        &self,
        peer: &PeerId,
        id: TransactionId,
    ) -> Result<Vec<i64>, StoreError> {
        let mut snapshot = self.read_pages().await?;
        let retained = Log::Records.cut(&mut snapshot).await? + 1..=i64::MAX;

        let query = Query::of_transaction(id);
        let reader = Reader::Peer(peer);
        let rows = rows_by_transaction_id(
            &mut snapshot,
            reader,
            &query,
            retained,
            MAX_TRANSACTION_RECORDS,
        )
        .await?;
        let routes = record_rows::routes_of(&mut snapshot, &rows).await?;

        let readable = rows.iter().filter(|row| row.to_record(&routes).is_ok());
        Ok(readable.map(|row| row.position).collect())
    }
}
