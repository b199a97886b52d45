//! Takes positions for a batch from the head of a log.
//!
//! The head is one row, and stays locked until the commit, so the order of commits is the order of the log. Both
//! functions give the *base*: the position just before the batch. They take nothing unless `guard` holds, which is
//! further conditions on the head's row, each starting with ` AND`.
//!
//! The head follows the writer's clock, and can never go back. So it does not follow a clock that may be wrong: it
//! then only counts on from where it is. A trigger notes the positions that lag their time, so filters find them.
//!
//! These use `sql!` for the dialects, and because diesel would prepare an `UPDATE` anew for every commit.

use std::time::Duration;

use diesel::sql_types::BigInt;
use diesel::{QueryResult, RunQueryDsl, SqliteConnection};

use super::connection::Dialect;
use super::error::StoreError;
use super::handle::Store;
use super::log::Log;
use super::sql::{Sql, bind, sql};
use crate::support::{clock, other_clocks};

/// A clock that is further than this beyond the last commit may be wrong. A week, in microseconds.
const MAX_UNDOUBTED_LEAP: i64 = 7 * 24 * 3600 * 1_000_000;
/// Such a clock is believed once the process has run on it for this long, in which a time server would have mended it,
/// unless the other Peers say that it is ahead.
const DOUBT_LASTS: Duration = Duration::from_secs(3600);

/// PostgreSQL has a clock of its own, and the head goes at most a minute beyond that.
const SERVERS_CLOCK: &str = "((date_part('epoch', statement_timestamp()) + 60) * 1000000)::bigint";

impl Store {
    /// Moves both heads to now, however old they are. After a restore that is where they must be: a reader's cursor
    /// may lie beyond the restored head, and would skip the rows that come before it.
    pub(crate) async fn move_heads_to_now(&self) -> Result<(), StoreError> {
        let now = bind(clock::now().as_microsecond());
        let mut transaction = self.write().await?;

        let position = match transaction.dialect() {
            Dialect::Postgres => {
                sql! { "greatest(position, least(", now, ", ", SERVERS_CLOCK, "))" }
            }
            Dialect::Sqlite => sql! { "max(position, ", now, ")" },
        };
        let update = sql! { "UPDATE heads SET position = ", position, " WHERE log IN ('records', 'decisions')" };
        transaction.execute(update).await?;
        transaction.commit().await
    }
}

/// A statement that returns the column `base`, for use in the statement that inserts the batch.
///
/// It also takes nothing if commits are no longer durable. The lock timeout keeps abandoned statements from piling up
/// behind one that waits for a standby, and the message level lets the warning of a cancelled wait through.
pub(super) fn take_positions_in_postgres(
    log: Log,
    count: usize,
    guard: Option<Sql>,
    lock_timeout: Duration,
) -> Sql {
    let lock_timeout = lock_timeout.as_millis().to_string();
    sql! {
        "UPDATE heads SET position = greatest(position, least(", believed_clock(),
            ", ", SERVERS_CLOCK, ")) + ", bind(count),
        " WHERE log = ", bind(log.name()),
        guard,
        " AND current_setting('synchronous_commit') <> 'off' AND current_setting('fsync') = 'on'",
        " AND (current_setting('synchronous_commit') <> 'local' OR current_setting('synchronous_standby_names') = '')",
        " AND set_config('lock_timeout', ", bind(lock_timeout), ", true) IS NOT NULL",
        " AND set_config('client_min_messages', 'warning', true) IS NOT NULL",
        " RETURNING position - ", bind(count), " AS base",
    }
}

/// To be called inside the transaction that inserts the batch.
pub(super) fn take_positions_in_sqlite(
    sqlite: &mut SqliteConnection,
    log: Log,
    count: usize,
    guard: Option<Sql>,
) -> QueryResult<Option<i64>> {
    let statement = sql! {
        "UPDATE heads SET position = max(position, ", believed_clock(), ") + ", bind(count),
        " WHERE log = ", bind(log.name()),
        guard,
        " RETURNING position - ", bind(count),
    };

    let mut bases = statement.returning::<BigInt>().load(sqlite)?;
    Ok(bases.pop())
}

/// The writer's clock in microseconds, or 0 while that is in doubt.
///
/// It is the writer's and not the database's, so that a position agrees with `created_at`. The subquery runs only
/// when this head is old: the other log may have had a recent commit, and in a new database neither has had any.
fn believed_clock() -> Sql {
    let now = clock::now().as_microsecond();
    let is_doubted = clock::steady_for() < DOUBT_LASTS || other_clocks::earlier_time().is_some();
    let recent = if is_doubted {
        now - MAX_UNDOUBTED_LEAP
    } else {
        0
    };

    sql! {
        "CASE WHEN position >= ", bind(recent),
        " OR (SELECT max(position) FROM heads WHERE log IN ('records', 'decisions')) NOT BETWEEN 1 AND ", bind(recent),
        " THEN ", bind(now), " ELSE 0 END",
    }
}
