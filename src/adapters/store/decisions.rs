//! Finds authorization decisions.
//!
//! A decision is found by its *keys*, each a hash of a facet and a value. The key of a facet's first value is a column
//! of `decisions`. Further keys are rows of `decision_keys`.

use std::ops::RangeInclusive;

use diesel::sql_types::{BigInt, Text};

use super::error::StoreError;
use super::handle::Store;
use super::log::Log;
use super::pool::Transaction;
use super::raw_column::RawColumn;
use super::sql::{Sql, asc_or_desc, bind, bind_any_of, sql};
use super::unreadable::report_unreadable;
use crate::standards::adl::{
    DecisionCursor, DecisionPage, DecisionQuery, Facet, Filter, StoredDecision,
};
use crate::standards::fsc::Order;

/// A page ends early once it holds this much.
const MAX_PAGE_BYTES: usize = 16 << 20;
/// How many decisions are fetched at a time, so that large ones cannot take a page far past its limit.
const FETCHED_AT_ONCE: usize = 100;

impl Store {
    /// `filters` is what [`DecisionQuery::keys`] gives.
    pub(crate) async fn decisions(
        &self,
        query: &DecisionQuery,
        filters: &[Filter],
    ) -> Result<DecisionPage, StoreError> {
        let mut snapshot = self.read_pages().await?;

        let matches = find_matches(&mut snapshot, query, filters).await?;
        fetch_page(&mut snapshot, query, &matches).await
    }
}

/// Where the first matching decisions are, in the order of the page. More than a page, if there is a next one.
async fn find_matches(
    snapshot: &mut Transaction,
    query: &DecisionQuery,
    filters: &[Filter],
) -> Result<Vec<DecisionCursor>, StoreError> {
    let cut = Log::Decisions.cut(snapshot).await?;

    // The first filter is the most telling, so its indexes are walked. The others are tested on what that finds.
    let sources = sources_for(filters.first());
    let other_filters = filters.get(1..).unwrap_or_default();

    let mut matches = Vec::new();
    for source in sources {
        let search = search(query, source, other_filters, cut).returning::<(BigInt, BigInt)>();
        let found: Vec<(i64, i64)> = snapshot.load(search).await?;
        for (decided_at, position) in found {
            matches.push(DecisionCursor {
                decided_at,
                position,
            });
        }
    }

    matches.sort_unstable();
    matches.dedup();
    if query.order == Order::Descending {
        matches.reverse();
    }
    Ok(matches)
}

/// The stretches of index that together list the decisions that pass a filter. Each is a table named `found` with
/// the start of a `WHERE` clause.
fn sources_for(filter: Option<&Filter>) -> Vec<Sql> {
    let Some(Filter { facet, keys }) = filter else {
        return vec![sql! { "decisions AS found WHERE true" }];
    };

    let mut sources = Vec::new();
    for &key in keys {
        sources.push(sql! { "decisions AS found WHERE ", facet.name(), " = ", bind(key) });
    }
    // A decision has one class, so that is never among its further keys.
    if *facet != Facet::Class {
        for &key in keys {
            sources.push(sql! { "decision_keys AS found WHERE key = ", bind(key) });
        }
    }
    sources
}

/// `sql!` for the plan: it walks one index in the order of the page. Adding zero keeps the planner off the index on
/// the position.
fn search(query: &DecisionQuery, source: Sql, other_filters: &[Filter], cut: i64) -> Sql {
    let times = times_of(query);
    let and_beyond_cursor = query.cursor.map(|cursor| and_beyond(cursor, query.order));
    let and_passes_others: Vec<Sql> = other_filters.iter().map(and_passes).collect();

    sql! {
        "SELECT decided_at, position FROM ", source,
        " AND position + 0 > ", bind(cut),
        " AND decided_at BETWEEN ", bind(*times.start()), " AND ", bind(*times.end()),
        and_beyond_cursor,
        and_passes_others,
        " ORDER BY decided_at ", asc_or_desc(query.order), ", position", asc_or_desc(query.order),
        " LIMIT ", bind(query.limit + 1),
    }
}

/// The Unix milliseconds in which the page can lie. It includes the cursor's own, which other decisions may share.
fn times_of(query: &DecisionQuery) -> RangeInclusive<i64> {
    let (mut first, mut last) = query.period.milliseconds().into_inner();

    if let Some(cursor) = query.cursor {
        match query.order {
            Order::Ascending => first = first.max(cursor.decided_at),
            Order::Descending => last = last.min(cursor.decided_at),
        }
    }
    first..=last
}

/// Within [`times_of`], this leaves out what shares the cursor's time and has been shown already.
fn and_beyond(cursor: DecisionCursor, order: Order) -> Sql {
    let beyond = match order {
        Order::Ascending => " > ",
        Order::Descending => " < ",
    };
    sql! {
        " AND (decided_at", beyond, bind(cursor.decided_at),
        " OR position + 0", beyond, bind(cursor.position), ")",
    }
}

/// Whether the decision `found` has one of the filter's keys, as its first or as a further one.
fn and_passes(filter: &Filter) -> Sql {
    let as_first_key = sql! {
        "SELECT ", filter.facet.name(), bind_any_of(filter.keys.clone()),
        " FROM decisions AS own WHERE own.position = found.position",
    };
    let as_further_key = sql! {
        "SELECT true FROM decision_keys AS other WHERE other.key", bind_any_of(filter.keys.clone()),
        " AND other.decided_at = found.decided_at AND other.position = found.position LIMIT 1",
    };
    sql! { " AND ((", as_first_key, ") OR (", as_further_key, "))" }
}

async fn fetch_page(
    snapshot: &mut Transaction,
    query: &DecisionQuery,
    matches: &[DecisionCursor],
) -> Result<DecisionPage, StoreError> {
    let on_page = &matches[..matches.len().min(query.limit)];

    let mut page = DecisionPage::default();
    let mut bytes = 0;
    for chunk in on_page.chunks(FETCHED_AT_ONCE) {
        for (position, record) in fetch_records(snapshot, chunk, query.order).await? {
            bytes += record.0.len();
            match read_decision(&record) {
                Ok(decision) => {
                    page.decisions.push(decision);
                    page.positions.push(position);
                }
                Err(fault) => {
                    let row = format_args!("the decision at position {position}");
                    report_unreadable("decisions", row, fault);
                    page.unreadable += 1;
                }
            }
        }

        let has_more = chunk.last() != matches.last();
        page.next = if has_more {
            chunk.last().copied()
        } else {
            None
        };

        if bytes > MAX_PAGE_BYTES {
            break;
        }
    }
    Ok(page)
}

fn read_decision(record: &RawColumn) -> Result<StoredDecision, String> {
    StoredDecision::new(record.text()?.to_owned())
}

/// The position and the text of each.
async fn fetch_records(
    snapshot: &mut Transaction,
    matches: &[DecisionCursor],
    order: Order,
) -> Result<Vec<(i64, RawColumn)>, StoreError> {
    let positions: Vec<i64> = matches.iter().map(|found| found.position).collect();

    // `sql!` for the plan: adding zero keeps the planner from walking the whole index on the time.
    let query = sql! {
        "SELECT position, record FROM decisions WHERE position", bind_any_of(positions),
        " ORDER BY decided_at + 0", asc_or_desc(order), ", position", asc_or_desc(order),
    };
    snapshot.load(query.returning::<(BigInt, Text)>()).await
}
