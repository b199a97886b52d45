//! Records as rows.

use diesel::Queryable;

use super::error::StoreError;
use super::pool::Transaction;
use super::raw_column::RawColumn;
use super::routes::{self, RoutesById};
use super::schema::records;
use super::sql::Sql;
use super::unreadable::report_unreadable;
use crate::standards::fsc::{Record, Trace, TransactionId};

/// What a hand-written query selects to give a [`RecordRow`].
pub(super) const COLUMNS: &str = "position, created_at, route_id, transaction_id, trace";

#[derive(Queryable)]
pub(super) struct RecordRow {
    pub(super) position: i64,
    pub(super) created_at: i64,
    route_id: i64,
    transaction_id: RawColumn,
    trace: Option<Vec<u8>>,
}

/// Runs a query that selects [`COLUMNS`].
pub(super) async fn load(
    snapshot: &mut Transaction,
    query: Sql,
) -> Result<Vec<RecordRow>, StoreError> {
    snapshot.load(query.returning::<records::SqlType>()).await
}

/// The routes that [`RecordRow::to_record`] needs for these rows.
pub(super) async fn routes_of(
    snapshot: &mut Transaction,
    rows: &[RecordRow],
) -> Result<RoutesById, StoreError> {
    let ids = rows.iter().map(|row| row.route_id).collect();
    routes::load(snapshot, ids).await
}

impl RecordRow {
    /// If the row or its route has been damaged, this reports the row and says what is wrong.
    pub(super) fn to_record(&self, routes: &RoutesById) -> Result<Record, String> {
        self.read(routes).inspect_err(|fault| {
            let row = format_args!("the record at position {}", self.position);
            report_unreadable("records", row, fault);
        })
    }

    fn read(&self, routes: &RoutesById) -> Result<Record, String> {
        let route_id = self.route_id;
        let key = match routes.get(&route_id) {
            Some(Ok(key)) => key,
            Some(Err(fault)) => return Err(format!("its route {route_id} is damaged: {fault}")),
            None => return Err(format!("its route {route_id} is missing")),
        };

        let Ok(transaction_id) = self.transaction_id.0[..].try_into() else {
            return Err("its Transaction ID is damaged".to_owned());
        };
        let trace = match &self.trace {
            Some(bytes) => Some(unpack_trace(bytes).ok_or("its trace is damaged")?),
            None => None,
        };

        let record = Record {
            transaction_id: TransactionId::from_bytes(transaction_id),
            direction: key.direction,
            route: key.route.clone(),
            created_at: self.created_at,
            trace,
            application: key.application.clone(),
        };
        if !record.has_plausible_time() {
            return Err("its time is not in Unix seconds".to_owned());
        }
        Ok(record)
    }
}

/// The column `trace`: the trace ID followed by the span ID.
pub(super) fn pack_trace(trace: Trace) -> Vec<u8> {
    [&trace.trace_id[..], &trace.span_id].concat()
}

/// An ID of only zeros is not valid, and another Peer would refuse the page that has it.
fn unpack_trace(bytes: &[u8]) -> Option<Trace> {
    let (trace_id, span_id) = bytes.split_first_chunk()?;
    let trace = Trace {
        trace_id: *trace_id,
        span_id: span_id.try_into().ok()?,
    };
    (trace.trace_id != [0; 16] && trace.span_id != [0; 8]).then_some(trace)
}
