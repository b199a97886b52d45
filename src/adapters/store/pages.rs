//! Reads a page of records, at a cost that follows the page and not the log.
//!
//! The reader and the filters select routes, and the cursor and the times select ranges of positions. Each range is
//! then searched for records of those routes, until the page is full.

use std::ops::RangeInclusive;

use diesel::sql_types::BigInt;

use super::error::StoreError;
use super::handle::Store;
use super::id_column::StoredId;
use super::log::Log;
use super::pool::Transaction;
use super::record_rows::{self, COLUMNS, RecordRow};
use super::record_search::RecordSearch;
use super::sql::{Sql, asc_or_desc, bind, bind_any_of, sql};
use super::time_ranges::{self, Positions};
use crate::standards::fsc::{
    Cursor, Direction, MAX_PAGE, Order, Page, PeerId, Place, Query, Record,
};

/// The most records in one answer about transactions. A client can repeat one ID without end.
pub(super) const MAX_TRANSACTION_RECORDS: usize = 10_000;
/// A page ends early once its records have this much `additional_data`, so that it stays within what a reader takes.
const MAX_DATA_BYTES: usize = 16 << 20;
/// A page ends early once it has passed this many rows that cannot be read.
const MAX_LEFT_OUT: usize = 100_000;

/// A page that is being filled.
struct Filling {
    page: Page,
    limit: usize,
    within_transactions: bool,
    data_bytes: usize,
    left_out: usize,
}

/// Whose view of the log.
#[derive(Debug, Clone, Copy)]
pub(crate) enum Reader<'a> {
    /// The operator of this log, who sees all of it.
    Operator,
    /// A Peer, which sees the records that name it.
    Peer(&'a PeerId),
}

impl Reader<'_> {
    /// The visibility rule of FSC Logging, as a condition on a route. `None` if the reader sees every route.
    fn visibility(self) -> Option<Sql> {
        match self {
            Self::Operator => None,
            Self::Peer(peer) => Some(sql! {
                bind(peer.to_string()),
                " IN (outway_peer_id, service_peer_id, source_delegator_peer_id, destination_delegator_peer_id)",
            }),
        }
    }
}

impl Store {
    /// A page whose cursors may be given out, for a query whose cursor may come from anybody.
    pub(crate) async fn page(&self, reader: Reader<'_>, query: &Query) -> Result<Page, StoreError> {
        let key = self.cursor_key().await?;

        // This one was never given out. With such cursors a reader could search for the positions of its records.
        if let Some(Place::Plain(position)) = start_of(query)
            && position > key.plain_through
        {
            return Err(StoreError::UnknownCursor);
        }

        let mut page = self.plain_page(reader, query).await?;
        page.next = page.next.map(|cursor| key.hide(cursor)).transpose()?;
        page.end = page.end.map(|cursor| key.hide(cursor)).transpose()?;
        Ok(page)
    }

    /// A page whose cursors show their positions, and so must not leave this Peer.
    pub(crate) async fn plain_page(
        &self,
        reader: Reader<'_>,
        query: &Query,
    ) -> Result<Page, StoreError> {
        let within_transactions = !query.transaction_ids.is_empty();
        let limit = if within_transactions {
            MAX_TRANSACTION_RECORDS
        } else {
            query.limit.clamp(1, MAX_PAGE)
        };
        let mut reached = match start_of(query) {
            Some(Place::Plain(position)) => Some(position),
            Some(Place::Hidden(hidden)) => Some(self.cursor_key().await?.reveal(&hidden)?),
            None => None,
        };

        let mut snapshot = self.read_pages().await?;
        let cut = Log::Records.cut(&mut snapshot).await?;
        let retained = cut + 1..=i64::MAX;

        let mut filling = Filling {
            page: Page::default(),
            limit,
            within_transactions,
            data_bytes: 0,
            left_out: 0,
        };

        // There is a second round only to make up for rows that cannot be read.
        loop {
            let positions = overlap(&retained, &positions_beyond(reached, query.order));

            // One row more than the page shows whether there is a next one.
            let wanted = limit + filling.left_out.min(MAX_PAGE) + 1;
            let rows = if within_transactions {
                rows_by_transaction_id(&mut snapshot, reader, query, positions, wanted).await?
            } else {
                rows_by_filters(&mut snapshot, reader, query, positions, wanted).await?
            };
            let routes = record_rows::routes_of(&mut snapshot, &rows).await?;

            for row in &rows {
                if filling.is_full() {
                    filling.page.next = filling.page.end;
                    return Ok(filling.page);
                }
                filling.add(row.position, row.to_record(&routes).ok());
                reached = Some(row.position);
            }
            if rows.len() < wanted {
                return Ok(filling.page);
            }
        }
    }
}

impl Filling {
    fn is_full(&self) -> bool {
        // Readers take a short answer about transactions for the whole of it.
        let is_heavy = self.data_bytes >= MAX_DATA_BYTES && !self.within_transactions;
        self.page.records.len() >= self.limit || is_heavy || self.left_out >= MAX_LEFT_OUT
    }

    /// Moves past a row, which has no record if it cannot be read.
    fn add(&mut self, position: i64, record: Option<Record>) {
        self.page.end = Some(Cursor {
            place: Place::Plain(position),
            within_transactions: self.within_transactions,
        });

        match record {
            Some(record) => {
                self.data_bytes += record.route.data_bytes();
                self.page.records.push(record);
            }
            None => self.left_out += 1,
        }
    }
}

/// The place of the query's cursor. A cursor from the other kind of query is ignored.
fn start_of(query: &Query) -> Option<Place> {
    let within_transactions = !query.transaction_ids.is_empty();
    let cursor = query.cursor?;
    (cursor.within_transactions == within_transactions).then_some(cursor.place)
}

/// The positions that are still to come after the one that was reached.
fn positions_beyond(reached: Option<i64>, order: Order) -> Positions {
    let Some(reached) = reached else {
        return 0..=i64::MAX;
    };
    match order {
        Order::Ascending => reached.saturating_add(1)..=i64::MAX,
        Order::Descending => 0..=reached - 1,
    }
}

pub(super) fn overlap(one: &Positions, other: &Positions) -> Positions {
    let first = *one.start().max(other.start());
    let last = *one.end().min(other.end());
    first..=last
}

pub(super) async fn rows_by_transaction_id(
    snapshot: &mut Transaction,
    reader: Reader<'_>,
    query: &Query,
    positions: Positions,
    wanted: usize,
) -> Result<Vec<RecordRow>, StoreError> {
    let ids = query.transaction_ids.iter().copied();
    let ids: Vec<StoredId> = ids.map(StoredId).collect();
    let and_is_visible = reader
        .visibility()
        .map(|rule| sql! { " AND (SELECT ", rule, " FROM routes WHERE id = route_id)" });

    // `sql!` for the plan: adding zero keeps the planner from walking the whole log in order.
    let statement = sql! {
        "SELECT ", COLUMNS, " FROM records",
        " WHERE transaction_id", bind_any_of(ids),
        " AND position + 0 BETWEEN ", bind(*positions.start()), " AND ", bind(*positions.end()),
        and_is_visible,
        " ORDER BY position + 0", asc_or_desc(query.order),
        " LIMIT ", bind(wanted),
    };
    record_rows::load(snapshot, statement).await
}

pub(super) async fn rows_by_filters(
    snapshot: &mut Transaction,
    reader: Reader<'_>,
    query: &Query,
    positions: Positions,
    wanted: usize,
) -> Result<Vec<RecordRow>, StoreError> {
    let routes = matching_routes(snapshot, reader, query).await?;
    let seconds = seconds_of(query);

    if let Some(trace_id) = query.trace_id {
        let search = RecordSearch {
            positions,
            seconds,
            order: query.order,
            wanted,
        };
        return search.in_trace(snapshot, trace_id, routes).await;
    }

    let mut ranges = time_ranges::holding(snapshot, &seconds).await?;
    if query.order == Order::Descending {
        ranges.reverse();
    }

    let mut rows = Vec::new();
    for range in ranges {
        let search = RecordSearch {
            positions: overlap(&range, &positions),
            seconds: seconds.clone(),
            order: query.order,
            wanted: wanted - rows.len(),
        };
        if search.positions.is_empty() {
            continue;
        }

        let found = match &routes {
            Some(routes) => search.among_routes(snapshot, routes).await?,
            None => search.among_all(snapshot).await?,
        };
        rows.extend(found);
        if rows.len() >= wanted {
            break;
        }
    }
    Ok(rows)
}

/// The query's `after` and `before` are themselves left out.
pub(super) fn seconds_of(query: &Query) -> RangeInclusive<i64> {
    let first = match query.after {
        Some(after) => after.saturating_add(1),
        None => i64::MIN,
    };
    let last = match query.before {
        Some(before) => before.saturating_sub(1),
        None => i64::MAX,
    };
    first..=last
}

/// The IDs of the routes that the reader may see and the filters let through. `None` stands for all of them.
pub(super) async fn matching_routes(
    snapshot: &mut Transaction,
    reader: Reader<'_>,
    query: &Query,
) -> Result<Option<Vec<i64>>, StoreError> {
    let conditions = [
        reader.visibility(),
        grant_or_service_condition(query),
        query.direction.map(direction_condition),
        application_condition(query),
        other_peer_condition(query),
    ];
    let mut conditions = conditions.into_iter().flatten();
    let Some(first) = conditions.next() else {
        return Ok(None);
    };

    // `sql!` because the conditions vary, and diesel builds a query at run time for only one kind of database.
    let mut statement = sql! { "SELECT id FROM routes WHERE ", first };
    for condition in conditions {
        statement = sql! { statement, " AND ", condition };
    }

    let ids = snapshot.load(statement.returning::<BigInt>()).await?;
    Ok(Some(ids))
}

fn grant_or_service_condition(query: &Query) -> Option<Sql> {
    if query.grant_hashes.is_empty() && query.service_names.is_empty() {
        return None;
    }

    let grants = texts(&query.grant_hashes);
    let services = texts(&query.service_names);
    Some(sql! {
        "(grant_hash", bind_any_of(grants),
        " OR service_name", bind_any_of(services), ")",
    })
}

fn application_condition(query: &Query) -> Option<Sql> {
    let names = texts(&query.applications);
    (!names.is_empty()).then(|| sql! { "application", bind_any_of(names) })
}

/// The rule of `Route::other_peer`.
fn other_peer_condition(query: &Query) -> Option<Sql> {
    let peers = texts(&query.other_peers);
    (!peers.is_empty()).then(|| {
        sql! { "(CASE WHEN incoming THEN outway_peer_id ELSE service_peer_id END)", bind_any_of(peers) }
    })
}

fn direction_condition(direction: Direction) -> Sql {
    match direction {
        Direction::Incoming => sql! { "incoming" },
        Direction::Outgoing => sql! { "NOT incoming" },
    }
}

fn texts(values: &[impl ToString]) -> Vec<String> {
    values.iter().map(ToString::to_string).collect()
}
