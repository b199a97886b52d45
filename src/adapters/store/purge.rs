//! Deletes the rows that are behind a cut, a few at a time.

use std::time::Instant;

use diesel::prelude::{ExpressionMethods, QueryDsl, Queryable};
use diesel::sql_types::{BigInt, Binary};

use super::connection::Dialect;
use super::error::StoreError;
use super::handle::Store;
use super::journal::{Author, Deed};
use super::location::Location;
use super::log::Log;
use super::pool::Transaction;
use super::schema::records;
use super::seals::NewSeals;
use super::sql::{Sql, bind, bind_list, sql};
use super::sqlite::Sqlite;

/// The size of a batch. In SQLite the calls wait for it, and each row costs a page of each of its indexes.
const RECORDS_AT_ONCE: i64 = 1000;
const DECISIONS_AT_ONCE: usize = 200;
/// A batch of decisions is closed early once it has this many bytes, or this many further keys.
const BYTES_AT_ONCE: i64 = 1 << 20;
const KEYS_AT_ONCE: usize = 1000;

impl Store {
    /// As [`Store::save_seals`], with the purge's entry in the journal.
    pub(crate) async fn save_cut(
        &self,
        seals: NewSeals,
        author: Author<'_>,
        deed: Deed,
    ) -> Result<bool, StoreError> {
        let mut writer = self.write_as(author).await?;
        writer.note(deed).await?;
        Self::commit_seals(writer.transaction, seals).await
    }

    /// Deletes the rows at or before `through`, each batch in a transaction of its own.
    pub(crate) async fn delete_rows(&self, log: Log, through: i64) -> Result<(), StoreError> {
        // Each batch starts where the last one ended. From the start of the log, PostgreSQL would step over all rows
        // that have been deleted so far.
        let mut after = 0;

        loop {
            let began = Instant::now();
            let mut transaction = self.write().await?;

            let last = match log {
                Log::Records => delete_records(&mut transaction, after, through).await?,
                Log::Decisions => delete_decisions(&mut transaction, after, through).await?,
            };
            transaction.commit().await?;

            match last {
                Some(last) if last < through => after = last,
                _ => return Ok(()),
            }
            self.give_way(began).await;
        }
    }

    /// SQLite overwrites deleted rows in its file, but they linger in the write-ahead log until this empties it.
    pub(crate) async fn scrub(&self) -> Result<(), StoreError> {
        let Location::Sqlite(path) = &self.settings().location else {
            return Ok(());
        };
        let mut sqlite = Sqlite::connect(path.clone(), self.settings().write_timeout).await?;

        // This keeps writers out while it waits for readers. So it gives up quickly, and the next purge tries again.
        let _turn = self.turn_to_write().await;
        let empty_the_log = "PRAGMA busy_timeout = 50; PRAGMA wal_checkpoint(TRUNCATE)";
        sqlite.script(empty_the_log).await
    }
}

/// Deletes one batch, and gives its last position.
async fn delete_records(
    transaction: &mut Transaction,
    after: i64,
    through: i64,
) -> Result<Option<i64>, StoreError> {
    let query = records::table
        .select(records::position)
        .filter(records::position.gt(after))
        .filter(records::position.le(through))
        .order(records::position)
        .limit(RECORDS_AT_ONCE);
    let positions: Vec<i64> = transaction.load(query).await?;
    let Some(&last) = positions.last() else {
        return Ok(None);
    };

    let delete = delete_range(transaction.dialect(), Log::Records, after, last);
    transaction.execute(delete).await?;
    Ok(Some(last))
}

/// `sql!` for the plan. If its statistics say that the table is empty, PostgreSQL finds every index that has the
/// position in it equally cheap, and may read all of the wrong one. Asking for an order leaves it only the right one.
fn delete_range(dialect: Dialect, log: Log, after: i64, last: i64) -> Sql {
    let rows =
        sql! { log.name(), " WHERE position > ", bind(after), " AND position <= ", bind(last) };

    match dialect {
        Dialect::Postgres => sql! {
            "DELETE FROM ", log.name(), " WHERE ctid = ANY(ARRAY(SELECT ctid FROM ", rows, " ORDER BY position))",
        },
        Dialect::Sqlite => sql! { "DELETE FROM ", rows },
    }
}

#[derive(Queryable)]
struct ExpiredDecision {
    position: i64,
    decided_at: i64,
    /// The keys of its rows in `decision_keys`: eight bytes each, big-endian.
    further_keys: Vec<u8>,
    bytes: i64,
}

/// A row of `decision_keys`: the key, the time and the position.
type KeyRow = [i64; 3];

/// Deletes one batch, and gives its last position.
async fn delete_decisions(
    transaction: &mut Transaction,
    after: i64,
    through: i64,
) -> Result<Option<i64>, StoreError> {
    // `sql!` because diesel has no `octet_length`, which tells the size of a text without reading it.
    let query = sql! {
        "SELECT position, decided_at, further_keys, CAST(octet_length(record) AS bigint) FROM decisions",
        " WHERE position > ", bind(after), " AND position <= ", bind(through),
        " ORDER BY position LIMIT ", bind(DECISIONS_AT_ONCE),
    };
    let query = query.returning::<(BigInt, BigInt, Binary, BigInt)>();
    let expired: Vec<ExpiredDecision> = transaction.load(query).await?;

    let batch = first_batch_of(&expired);
    let Some(last) = batch.last() else {
        return Ok(None);
    };

    let dialect = transaction.dialect();
    let delete_keys = delete_key_rows(dialect, &key_rows_of(batch));
    transaction.execute(delete_keys).await?;

    let delete = delete_range(dialect, Log::Decisions, after, last.position);
    transaction.execute(delete).await?;
    Ok(Some(last.position))
}

fn first_batch_of(decisions: &[ExpiredDecision]) -> &[ExpiredDecision] {
    let mut bytes = 0;
    let mut keys = 0;

    for (index, decision) in decisions.iter().enumerate() {
        bytes += decision.bytes;
        keys += decision.further_keys.len() / size_of::<i64>();
        if bytes >= BYTES_AT_ONCE || keys >= KEYS_AT_ONCE {
            return &decisions[..=index];
        }
    }
    decisions
}

fn key_rows_of(decisions: &[ExpiredDecision]) -> Vec<KeyRow> {
    let mut rows = Vec::new();
    for decision in decisions {
        let (keys, _) = decision.further_keys.as_chunks();
        for &key in keys {
            let key = i64::from_be_bytes(key);
            rows.push([key, decision.decided_at, decision.position]);
        }
    }
    rows
}

/// `sql!` for the dialects: each has its own way to take a list of rows.
fn delete_key_rows(dialect: Dialect, rows: &[KeyRow]) -> Sql {
    match dialect {
        // One probe for each row. As a join, stale statistics could make it read the whole table.
        Dialect::Postgres => {
            let keys: Vec<i64> = rows.iter().map(|&[key, _, _]| key).collect();
            let times: Vec<i64> = rows.iter().map(|&[_, time, _]| time).collect();
            let positions: Vec<i64> = rows.iter().map(|&[_, _, position]| position).collect();
            sql! {
                "DELETE FROM decision_keys WHERE ctid = ANY(ARRAY(",
                    "SELECT (SELECT ctid FROM decision_keys",
                        " WHERE key = listed.key AND decided_at = listed.decided_at AND position = listed.position)",
                    " FROM unnest(", bind_list(keys), ", ", bind_list(times), ", ", bind_list(positions), ")",
                    " AS listed (key, decided_at, position)",
                "))",
            }
        }
        Dialect::Sqlite => {
            let json = serde_json::json!(rows).to_string();
            sql! {
                "DELETE FROM decision_keys WHERE (key, decided_at, position) IN (",
                    "SELECT value ->> 0, value ->> 1, value ->> 2 FROM json_each(", bind(json), ")",
                ")",
            }
        }
    }
}
