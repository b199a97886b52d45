//! The rows of a log as they are stored, in the order in which they are sealed.

use diesel::prelude::{ExpressionMethods, QueryDsl};

use super::error::StoreError;
use super::handle::Store;
use super::log::Log;
use super::pool::Transaction;
use super::raw_column::RawColumn;
use super::record_rows::{self, RecordRow};
use super::schema::{decisions, records};
use super::time_ranges::POSITIONS_PER_SECOND;
use super::unreadable::report_unreadable;
use crate::standards::fsc;
use crate::standards::fsc::Record;

const RECORDS_AT_ONCE: i64 = 4000;
/// Fewer, because a decision can be large.
const DECISIONS_AT_ONCE: i64 = 200;

pub(crate) struct RowBatch {
    pub(crate) rows: Vec<LogRow>,
    /// The log's cut, from the same snapshot as the rows.
    pub(crate) cut: i64,
}

pub(crate) struct LogRow {
    pub(crate) position: i64,
    pub(crate) entry: Entry,
}

pub(crate) enum Entry {
    Record(Record),
    Decision {
        /// The stored bytes.
        json: String,
    },
    /// What no version of Kerfstok has written. Nobody is served it.
    Damaged {
        fault: String,
        /// What its time column says, in Unix milliseconds.
        time: i64,
    },
}

#[derive(Clone, Copy)]
pub(crate) struct FirstRow {
    pub(crate) position: i64,
    /// In Unix seconds, as far as the row tells.
    pub(crate) committed_at: i64,
}

impl Store {
    /// The first rows after one position and up to another, also if they are behind the cut.
    pub(crate) async fn rows(
        &self,
        log: Log,
        after: i64,
        through: i64,
    ) -> Result<RowBatch, StoreError> {
        let mut snapshot = self.read().await?;

        let rows = match log {
            Log::Records => records_between(&mut snapshot, after, through).await?,
            Log::Decisions => decisions_between(&mut snapshot, after, through).await?,
        };
        let cut = log.cut(&mut snapshot).await?;
        Ok(RowBatch { rows, cut })
    }

    /// When the last row was committed that is older than `time`. Both are Unix seconds.
    pub(crate) async fn last_commit_before(
        &self,
        log: Log,
        time: i64,
    ) -> Result<Option<i64>, StoreError> {
        let bound = time.saturating_mul(POSITIONS_PER_SECOND);
        let mut snapshot = self.read().await?;

        let position: Option<i64> = match log {
            Log::Records => {
                let query = records::table
                    .select(records::position)
                    .filter(records::position.lt(bound))
                    .order(records::position.desc());
                snapshot.first(query.limit(1)).await?
            }
            Log::Decisions => {
                let query = decisions::table
                    .select(decisions::position)
                    .filter(decisions::position.lt(bound))
                    .order(decisions::position.desc());
                snapshot.first(query.limit(1)).await?
            }
        };
        Ok(position.map(|position| position / POSITIONS_PER_SECOND))
    }

    /// The oldest row after the position `after`.
    pub(crate) async fn first_row(
        &self,
        log: Log,
        after: i64,
    ) -> Result<Option<FirstRow>, StoreError> {
        let mut snapshot = self.read().await?;

        let row: Option<(i64, i64)> = match log {
            Log::Records => {
                let query = records::table
                    .select((records::position, records::created_at))
                    .filter(records::position.gt(after))
                    .order(records::position);
                snapshot.first(query.limit(1)).await?
            }
            Log::Decisions => {
                let query = decisions::table
                    .select((decisions::position, decisions::decided_at / 1000))
                    .filter(decisions::position.gt(after))
                    .order(decisions::position);
                snapshot.first(query.limit(1)).await?
            }
        };

        Ok(row.map(|(position, time)| FirstRow {
            position,
            // The position is mostly the time of the commit. It lags while the head doubts the clock.
            committed_at: (position / POSITIONS_PER_SECOND).max(time.min(fsc::now())),
        }))
    }
}

pub(super) async fn last_position(
    snapshot: &mut Transaction,
    log: Log,
) -> Result<Option<i64>, StoreError> {
    match log {
        Log::Records => {
            let query = records::table
                .select(records::position)
                .order(records::position.desc());
            snapshot.first(query.limit(1)).await
        }
        Log::Decisions => {
            let query = decisions::table
                .select(decisions::position)
                .order(decisions::position.desc());
            snapshot.first(query.limit(1)).await
        }
    }
}

async fn records_between(
    snapshot: &mut Transaction,
    after: i64,
    through: i64,
) -> Result<Vec<LogRow>, StoreError> {
    let query = records::table
        .filter(records::position.gt(after))
        .filter(records::position.le(through))
        .order(records::position)
        .limit(RECORDS_AT_ONCE);
    let rows: Vec<RecordRow> = snapshot.load(query).await?;
    let routes = record_rows::routes_of(snapshot, &rows).await?;

    let log_rows = rows.into_iter().map(|row| LogRow {
        position: row.position,
        entry: match row.to_record(&routes) {
            Ok(record) => Entry::Record(record),
            Err(fault) => Entry::Damaged {
                fault,
                time: row.created_at.saturating_mul(1000),
            },
        },
    });
    Ok(log_rows.collect())
}

pub(super) async fn decisions_between(
    snapshot: &mut Transaction,
    after: i64,
    through: i64,
) -> Result<Vec<LogRow>, StoreError> {
    let query = decisions::table
        .select((
            decisions::position,
            decisions::record,
            decisions::decided_at,
        ))
        .filter(decisions::position.gt(after))
        .filter(decisions::position.le(through))
        .order(decisions::position)
        .limit(DECISIONS_AT_ONCE);
    let rows: Vec<(i64, RawColumn, i64)> = snapshot.load(query).await?;

    let log_rows = rows.into_iter().map(|(position, json, decided_at)| LogRow {
        position,
        entry: match String::from_utf8(json.0) {
            Ok(json) => Entry::Decision { json },
            Err(_) => {
                let fault = "its text is not UTF-8".to_owned();
                let row = format_args!("the decision at position {position}");
                report_unreadable("decisions", row, &fault);
                Entry::Damaged {
                    fault,
                    time: decided_at,
                }
            }
        },
    });
    Ok(log_rows.collect())
}
