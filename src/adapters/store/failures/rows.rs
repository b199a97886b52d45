//! Writing, reading and purging failed calls.

use std::error::Error;

use diesel::prelude::{ExpressionMethods, QueryDsl, Queryable};
use diesel::upsert::excluded;

use super::failure::{Failure, FailureKey, FailureKind};
use super::query::{FailurePage, FailureQuery};
use crate::adapters::store::error::StoreError;
use crate::adapters::store::handle::Store;
use crate::adapters::store::id_column::StoredId;
use crate::adapters::store::schema::failures;
use crate::adapters::store::sql::{Sql, asc_or_desc, bind, bind_any_of, sql};
use crate::adapters::store::unreadable::report_unreadable;
use crate::standards::fsc::{Direction, MAX_PAGE, Order, Record};

const SELECT: &str = "SELECT at, number, transaction_id, incoming, peer_id, service_name, application, status, \
    error_code, outcome, hop, duration_ms, calls, counted_until FROM failures";

/// About how many rows one step of a purge deletes.
const PURGE_STEP: i64 = 500;

#[derive(Queryable)]
struct Row {
    at: i64,
    number: i64,
    transaction_id: Option<StoredId>,
    incoming: bool,
    peer_id: Option<String>,
    service_name: Option<String>,
    application: Option<String>,
    status: Option<i64>,
    error_code: Option<String>,
    outcome: String,
    hop: String,
    duration_ms: i64,
    calls: i64,
    counted_until: Option<i64>,
}

impl Store {
    /// A row that is there already gets its new count, so it does no harm to write the same again.
    pub(crate) async fn write_failures(&self, batch: &[Failure]) -> Result<(), StoreError> {
        let mut transaction = self.write().await?;

        for failure in batch {
            let kind = &failure.kind;
            let values = (
                failures::at.eq(failure.key.at),
                failures::number.eq(failure.key.number),
                failures::transaction_id.eq(failure.transaction_id.map(StoredId)),
                failures::incoming.eq(kind.direction == Direction::Incoming),
                failures::peer_id.eq(kind.peer_id.as_ref().map(ToString::to_string)),
                failures::service_name.eq(kind.service_name.as_ref().map(ToString::to_string)),
                failures::application.eq(kind.application.as_ref().map(ToString::to_string)),
                failures::status.eq(kind.status.map(i64::from)),
                failures::error_code.eq(kind.error_code.clone()),
                failures::outcome.eq(kind.ending.word()),
                failures::hop.eq(kind.hop.word()),
                failures::duration_ms.eq(failure.duration_ms),
                failures::calls.eq(failure.count),
                failures::counted_until.eq(failure.counted_until),
            );
            let upsert = diesel::insert_into(failures::table)
                .values(values)
                .on_conflict((failures::at, failures::number))
                .do_update()
                .set((
                    failures::duration_ms.eq(excluded(failures::duration_ms)),
                    failures::calls.eq(excluded(failures::calls)),
                    failures::counted_until.eq(excluded(failures::counted_until)),
                ));
            transaction.execute(upsert).await?;
        }
        transaction.commit().await
    }

    /// A page is empty only at the end of the list.
    pub(crate) async fn failures(&self, query: &FailureQuery) -> Result<FailurePage, StoreError> {
        let mut cursor = query.cursor;
        loop {
            let mut rows = self.failure_rows(page_after(cursor, query)).await?;
            let has_more = rows.len() > query.limit;
            rows.truncate(query.limit);

            cursor = rows.last().map(Row::key).filter(|_| has_more);
            let failures = readable(rows);
            if !failures.is_empty() || cursor.is_none() {
                let next = cursor;
                return Ok(FailurePage { failures, next });
            }
        }
    }

    /// The failures that may [cover](Failure::covers) these records. The counts come last.
    pub(crate) async fn failures_near(
        &self,
        records: &[Record],
    ) -> Result<Vec<Failure>, StoreError> {
        let times = records.iter().map(|record| record.created_at);
        let (Some(first), Some(last)) = (times.clone().min(), times.max()) else {
            return Ok(Vec::new());
        };

        let ids = records.iter().map(|record| record.transaction_id).collect();
        let by_id = FailureQuery::of_transactions(ids);
        let mut near = self.failures(&by_id).await?.failures;

        // `sql!` for the plan. A call begins before its record is made, by less than a minute.
        let counts = sql! {
            SELECT,
            " WHERE counted_until >= ", bind((first - 60) * 1000),
            " AND at + 0 < ", bind((last + 1) * 1000),
            " AND service_name IS NOT NULL ORDER BY counted_until LIMIT ", bind(MAX_PAGE),
        };
        near.extend(readable(self.failure_rows(counts).await?));
        Ok(near)
    }

    /// Deletes some of the failures from before this Unix millisecond, and says whether there may be more.
    pub(crate) async fn purge_some_failures(&self, horizon: i64) -> Result<bool, StoreError> {
        let oldest = failures::table
            .filter(failures::at.lt(horizon))
            .order(failures::at)
            .select(failures::at)
            .limit(PURGE_STEP);
        let times: Vec<i64> = self.read().await?.load(oldest).await?;
        let Some(&last) = times.last() else {
            return Ok(false);
        };

        let expired = failures::table.filter(failures::at.le(last));
        let mut transaction = self.write().await?;
        transaction.execute(diesel::delete(expired)).await?;
        transaction.commit().await?;
        Ok(true)
    }

    async fn failure_rows(&self, query: Sql) -> Result<Vec<Row>, StoreError> {
        let query = query.returning::<failures::SqlType>();
        self.read_pages().await?.load(query).await
    }
}

/// `sql!` for the dialect: diesel cannot box a query for both databases. It asks for one row more than a page has.
fn page_after(cursor: Option<FailureKey>, query: &FailureQuery) -> Sql {
    let period = query.period.milliseconds();
    let order = asc_or_desc(query.order);

    let beyond = match query.order {
        Order::Ascending => " > ",
        Order::Descending => " < ",
    };
    let after_cursor = cursor.map(|key| {
        sql! { " AND (at, number)", beyond, "(", bind(key.at), ", ", bind(key.number), ")" }
    });

    sql! {
        SELECT,
        " WHERE at BETWEEN ", bind(*period.start()), " AND ", bind(*period.end()),
        after_cursor,
        filters(query),
        " ORDER BY at", order, ", number", order,
        " LIMIT ", bind(query.limit + 1),
    }
}

fn filters(query: &FailureQuery) -> Vec<Sql> {
    let mut clauses = Vec::new();
    let mut add = |column: &'static str, values: Vec<String>| {
        if !values.is_empty() {
            clauses.push(sql! { " AND ", column, bind_any_of(values) });
        }
    };

    add("peer_id", texts(&query.peer_ids));
    add("lower(service_name)", in_any_case(&query.service_names));
    add("lower(application)", in_any_case(&query.applications));
    add("error_code", spellings_of(&query.error_codes));
    add("outcome", texts(query.endings.iter().map(|e| e.word())));
    add("hop", texts(query.hops.iter().map(|hop| hop.word())));

    if !query.statuses.is_empty() {
        let statuses = query.statuses.iter().flat_map(|filter| filter.0.clone());
        clauses.push(sql! { " AND status", bind_any_of(Vec::from_iter(statuses)) });
    }
    if !query.transaction_ids.is_empty() {
        let ids = query.transaction_ids.iter().copied().map(StoredId);
        clauses.push(sql! { " AND transaction_id", bind_any_of(Vec::from_iter(ids)) });
    }
    clauses.extend(query.direction.map(|direction| match direction {
        Direction::Incoming => sql! { " AND incoming" },
        Direction::Outgoing => sql! { " AND NOT incoming" },
    }));
    clauses
}

fn texts(values: impl IntoIterator<Item: ToString>) -> Vec<String> {
    values.into_iter().map(|value| value.to_string()).collect()
}

/// Whether `lower` goes beyond ASCII depends on the database, so this gives both forms.
fn in_any_case(names: &[impl ToString]) -> Vec<String> {
    let names = names.iter().map(ToString::to_string);
    names
        .flat_map(|name| [name.to_lowercase(), name.to_ascii_lowercase()])
        .collect()
}

fn spellings_of(error_codes: &[String]) -> Vec<String> {
    let codes = error_codes.iter().map(|code| code.to_ascii_uppercase());
    codes
        .flat_map(|code| [format!("ERROR_CODE_{code}"), code])
        .collect()
}

fn readable(rows: Vec<Row>) -> Vec<Failure> {
    let mut failures = Vec::new();
    for row in rows {
        let key = row.key();
        match row.into_failure() {
            Ok(failure) => failures.push(failure),
            Err(fault) => report_unreadable("failures", format_args!("the failure {key}"), fault),
        }
    }
    failures
}

impl Row {
    fn key(&self) -> FailureKey {
        FailureKey {
            at: self.at,
            number: self.number,
        }
    }

    fn into_failure(self) -> Result<Failure, Box<dyn Error>> {
        let key = self.key();
        let direction = if self.incoming {
            Direction::Incoming
        } else {
            Direction::Outgoing
        };

        let kind = FailureKind {
            direction,
            peer_id: self.peer_id.map(|id| id.parse()).transpose()?,
            service_name: self.service_name.map(|name| name.parse()).transpose()?,
            application: self.application.map(|name| name.parse()).transpose()?,
            status: self.status.map(u16::try_from).transpose()?,
            error_code: self.error_code,
            ending: self.outcome.parse()?,
            hop: self.hop.parse()?,
        };
        Ok(Failure {
            key,
            transaction_id: self.transaction_id.map(|StoredId(id)| id),
            kind,
            duration_ms: self.duration_ms,
            count: self.calls,
            counted_until: self.counted_until,
        })
    }
}
