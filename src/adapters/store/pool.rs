//! A few connections, each lent out for one transaction.
//!
//! All settings are local to that transaction, so a connection pooler can sit between us and PostgreSQL.

use std::sync::Arc;
use std::time::Duration;

use futures_util::FutureExt;
use parking_lot::Mutex;
use tokio::sync::{OwnedMutexGuard, OwnedSemaphorePermit, Semaphore};

use super::connection::{Connection, Dialect, Running, Select, Statement};
use super::error::{StoreError, within};
use super::location::Location;
use super::purpose::Purpose;

const MAX_CONNECTIONS: usize = 4;

/// The statements that begin a transaction.
struct Begin {
    postgres: &'static str,
    sqlite: &'static str,
}

const BEGIN_READING: Begin = Begin {
    postgres: "BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY",
    sqlite: "BEGIN",
};

/// The message level lets through the warning that [`Connection::confirm_durable`] looks for.
const BEGIN_WRITING: Begin = Begin {
    postgres: "BEGIN; SET LOCAL client_min_messages = warning",
    sqlite: "BEGIN IMMEDIATE",
};

/// Every statement on a log is written to walk a short stretch of one index. These settings keep PostgreSQL's planner
/// to that, whatever its statistics say. They also hold for the statements inside triggers.
const KEEP_TO_INDEXES: &str = "SET LOCAL enable_seqscan = off; SET LOCAL enable_bitmapscan = off; \
    SET LOCAL plan_cache_mode = force_custom_plan; SET LOCAL jit = off";

/// Statistics from just after a log was emptied make it seem free to read all of another index and sort that. This is
/// not for pages, some of which are meant to sort the few rows that a filter finds.
const KEEP_TO_INDEX_ORDER: &str = "SET LOCAL enable_sort = off;";

/// While it is held, nobody else in this process writes to SQLite.
pub(super) type WriteTurn = OwnedMutexGuard<()>;

pub(super) struct Pool {
    location: Location,
    purpose: Purpose,
    /// The limit on getting a connection, and on each statement.
    timeout: Duration,
    idle: Mutex<Vec<Connection>>,
    /// One permit for each connection that may be lent out.
    permits: Arc<Semaphore>,
}

impl Pool {
    pub(super) fn new(location: Location, purpose: Purpose, timeout: Duration) -> Arc<Self> {
        Arc::new(Self {
            location,
            purpose,
            timeout,
            idle: Mutex::default(),
            permits: Arc::new(Semaphore::new(MAX_CONNECTIONS)),
        })
    }

    pub(super) async fn read(self: &Arc<Self>) -> Result<Transaction, StoreError> {
        within(self.timeout, self.lend(&BEGIN_READING, None)).await
    }

    pub(super) async fn write(
        self: &Arc<Self>,
        turn: Option<WriteTurn>,
    ) -> Result<Transaction, StoreError> {
        within(self.timeout, self.lend(&BEGIN_WRITING, turn)).await
    }

    async fn lend(
        self: &Arc<Self>,
        begin: &Begin,
        turn: Option<WriteTurn>,
    ) -> Result<Transaction, StoreError> {
        let permit = self.permits.clone().acquire_owned().await;
        let permit = permit.expect("the semaphore is never closed");

        let connection = self.begin_on_any_connection(begin).await?;

        Ok(Transaction {
            dialect: connection.dialect(),
            connection: Some(connection),
            loan: Some(Loan {
                pool: self.clone(),
                _permit: permit,
                _turn: turn,
            }),
        })
    }

    async fn begin_on_any_connection(&self, begin: &Begin) -> Result<Connection, StoreError> {
        // An idle connection may have broken since its last use. Then it is dropped, and the next one is tried.
        while let Some(mut connection) = self.take_idle() {
            if self.begin_on(&mut connection, begin).await.is_ok() {
                return Ok(connection);
            }
        }

        let mut connection = self.location.connect(self.purpose, self.timeout).await?;
        self.begin_on(&mut connection, begin).await?;
        Ok(connection)
    }

    async fn begin_on(&self, connection: &mut Connection, begin: &Begin) -> Result<(), StoreError> {
        match connection.dialect() {
            Dialect::Sqlite => connection.script(begin.sqlite).await,
            Dialect::Postgres => {
                let order = match self.purpose {
                    Purpose::Primary => KEEP_TO_INDEX_ORDER,
                    Purpose::Pages => "",
                };
                let millis = self.timeout.as_millis();
                let statements = format!(
                    "{}; {KEEP_TO_INDEXES}; {order} SET LOCAL statement_timeout = {millis}; \
                     SET LOCAL idle_in_transaction_session_timeout = {millis}",
                    begin.postgres
                );
                connection.script(&statements).await
            }
        }
    }

    fn take_idle(&self) -> Option<Connection> {
        self.idle.lock().pop()
    }

    fn give_back(&self, connection: Connection) {
        self.idle.lock().push(connection);
    }
}

/// An open database transaction. Dropping it rolls it back.
pub(super) struct Transaction {
    dialect: Dialect,
    /// Taken out while a statement runs, and put back only if that succeeds. After a failure or a cancellation the
    /// state of the connection is unknown, so it is never used again.
    connection: Option<Connection>,
    /// Taken out only by `drop`, which holds it until the rollback is done.
    loan: Option<Loan>,
}

/// What a transaction holds for as long as it has a connection of the pool.
struct Loan {
    pool: Arc<Pool>,
    _permit: OwnedSemaphorePermit,
    _turn: Option<WriteTurn>,
}

impl Transaction {
    pub(super) fn dialect(&self) -> Dialect {
        self.dialect
    }

    pub(super) fn load<'a, Q, Row>(&'a mut self, query: Q) -> Running<'a, Vec<Row>>
    where
        Q: for<'q> Select<'q, Row> + Send + 'a,
        Row: Send + 'static,
    {
        self.run(|connection| connection.load(query))
    }

    /// The first row, if there is one. It adds no `LIMIT` to the query.
    pub(super) async fn first<Q, Row>(&mut self, query: Q) -> Result<Option<Row>, StoreError>
    where
        Q: for<'q> Select<'q, Row> + Send,
        Row: Send + 'static,
    {
        let rows = self.load(query).await?;
        Ok(rows.into_iter().next())
    }

    /// Gives the number of rows changed.
    pub(super) fn execute(
        &mut self,
        statement: impl Statement + Send + 'static,
    ) -> Running<'_, usize> {
        self.run(|connection| connection.execute(statement))
    }

    /// Runs statements without parameters.
    pub(super) async fn script(&mut self, statements: &str) -> Result<(), StoreError> {
        let script = statements.to_owned();
        self.run(|connection| async move { connection.script(&script).await }.boxed())
            .await
    }

    pub(super) async fn commit(self) -> Result<(), StoreError> {
        self.run_and_commit("").await
    }

    /// Runs statements without parameters and commits, all in one round trip, so that their locks are brief.
    pub(super) async fn run_and_commit(mut self, statements: &str) -> Result<(), StoreError> {
        self.script(&format!("{statements}; COMMIT")).await?;

        if let Some(connection) = self.connection.take()
            && let Some(loan) = &self.loan
        {
            loan.pool.give_back(connection);
        }
        Ok(())
    }

    fn run<'a, T: Send>(
        &'a mut self,
        statement: impl for<'c> FnOnce(&'c mut Connection) -> Running<'c, T> + Send + 'a,
    ) -> Running<'a, T> {
        Box::pin(async move {
            let (Some(mut connection), Some(loan)) = (self.connection.take(), &self.loan) else {
                return Err(StoreError::Failed(
                    "the transaction has already failed".into(),
                ));
            };

            let outcome = within(loan.pool.timeout, statement(&mut connection)).await?;
            self.connection = Some(connection);
            Ok(outcome)
        })
    }
}

impl Drop for Transaction {
    fn drop(&mut self) {
        if let Some(connection) = self.connection.take()
            && let Some(loan) = self.loan.take()
            && let Ok(runtime) = tokio::runtime::Handle::try_current()
        {
            runtime.spawn(roll_back(connection, loan));
        }
    }
}

async fn roll_back(mut connection: Connection, loan: Loan) {
    let outcome = within(loan.pool.timeout, connection.script("ROLLBACK")).await;
    if outcome.is_ok() {
        loan.pool.give_back(connection);
    }
}
