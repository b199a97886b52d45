//! Commits a batch of records: all of it, at the end of the log, or none of it.

use std::time::Duration;

use diesel::prelude::{ExpressionMethods, QueryDsl};
use diesel::sql_types::BigInt;
use diesel::{QueryResult, SqliteConnection};
use foldhash::HashMap;

use super::commit_watch::{CommitWatch, ConfirmedRow};
use super::connection::{Connection, Dialect};
use super::error::StoreError;
use super::group_commit::{Appender, QueueLimit, Writer};
use super::handle::Store;
use super::heads::{take_positions_in_postgres, take_positions_in_sqlite};
use super::id_column::StoredId;
use super::log::Log;
use super::plan_age::PlanAge;
use super::record_rows::pack_trace;
use super::routes::{self, RouteKey};
use super::schema::{heads, records};
use super::sql::{Sql, bind, bind_any_of, bind_list, sql};
use crate::standards::fsc::Record;

/// The most route IDs that a writer remembers.
const MAX_KNOWN_ROUTES: usize = 10_000;

impl Store {
    /// Starts a writer of records, with a connection of its own.
    pub(crate) fn record_writer(&self) -> Writer<Record> {
        let appender = RecordAppender {
            store: self.clone(),
            committer: None,
            watch: CommitWatch::start(self, Log::Records),
        };
        Writer::spawn(appender, self.settings().write_timeout)
    }
}

struct RecordAppender {
    store: Store,
    /// Taken out during a commit, and put back only if that succeeds. After a commit that failed or was abandoned the
    /// state of the connection is unknown, so it is never used again.
    committer: Option<Committer>,
    watch: CommitWatch,
}

impl Appender for RecordAppender {
    type Item = Record;

    const LOG: &str = "records";
    const QUEUE_LIMIT: QueueLimit = QueueLimit {
        weight: 65_536,
        unit: "records",
    };
    const BATCH_WEIGHT: usize = 8192;

    fn weight(_: &Record) -> usize {
        1
    }

    async fn append(&mut self, batch: &[Record]) -> Result<(), StoreError> {
        let reusable = self.committer.take();
        let mut committer = match reusable.filter(|committer| !committer.connection.is_closed()) {
            Some(committer) => committer,
            None => Committer::new(self.store.connect_writer().await?).await?,
        };
        let _turn = self.store.turn_to_write().await;

        // An attempt that its guard stopped has written nothing, so it is safe to repeat. A purge deletes a route
        // that no record uses yet, and may do so again, so only the writer's timeout ends this loop.
        let lock_timeout = self.store.settings().write_timeout;
        let base = loop {
            if let Some(base) = committer.try_commit(batch, lock_timeout).await? {
                break base;
            }

            if let Connection::Postgres(postgres) = &mut committer.connection {
                postgres.check_settings().await?;
            }
            committer = Committer::new(committer.connection).await?;
        };

        if let Some(last) = batch.last() {
            self.watch.note(ConfirmedRow {
                position: base + batch.len() as i64,
                time: last.created_at,
            });
        }
        self.committer = Some(committer);
        Ok(())
    }
}

/// A connection, with the route IDs that it has learned.
struct Committer {
    connection: Connection,
    /// The IDs hold for as long as the log's head has this version. A purge that deletes routes raises it.
    routes_version: i64,
    route_ids: HashMap<RouteKey, i64>,
    plans: PlanAge,
}

/// A batch, by column.
struct Columns {
    created_at: Vec<i64>,
    route_ids: Vec<i64>,
    transaction_ids: Vec<StoredId>,
    traces: Vec<Option<Vec<u8>>>,
}

impl Committer {
    async fn new(mut connection: Connection) -> Result<Self, StoreError> {
        let head = heads::table.find(Log::Records.name());
        let mut versions = connection.load(head.select(heads::routes_version)).await?;
        let Some(routes_version) = versions.pop() else {
            return Err(StoreError::invalid("the head of the log is missing"));
        };

        Ok(Self {
            connection,
            routes_version,
            route_ids: HashMap::default(),
            plans: PlanAge::new(),
        })
    }

    /// Gives the position just before the batch.
    ///
    /// `None`, with nothing written, if the remembered route IDs no longer hold or commits are no longer durable.
    async fn try_commit(
        &mut self,
        batch: &[Record],
        lock_timeout: Duration,
    ) -> Result<Option<i64>, StoreError> {
        self.plans.discard_if_old(&mut self.connection).await?;

        let columns = self.columns_of(batch).await?;
        let guard = self.routes_still_exist(&columns.route_ids);

        let base = match &mut self.connection {
            Connection::Sqlite(sqlite) => {
                let commit = move |sqlite: &mut _| commit_to_sqlite(sqlite, &columns, guard);
                sqlite.diesel.spawn_blocking(commit).await?
            }
            postgres @ Connection::Postgres(_) => {
                let statement = postgres_statement(columns, guard, lock_timeout);
                postgres.load(statement.returning::<BigInt>()).await?.pop()
            }
        };

        self.connection.confirm_durable()?;
        Ok(base)
    }

    async fn columns_of(&mut self, batch: &[Record]) -> Result<Columns, StoreError> {
        if self.route_ids.len() > MAX_KNOWN_ROUTES {
            self.route_ids.clear();
        }

        let mut columns = Columns {
            created_at: Vec::with_capacity(batch.len()),
            route_ids: Vec::with_capacity(batch.len()),
            transaction_ids: Vec::with_capacity(batch.len()),
            traces: Vec::with_capacity(batch.len()),
        };
        for record in batch {
            let transaction_id = StoredId(record.transaction_id);
            columns.created_at.push(record.created_at);
            columns.route_ids.push(self.route_id_of(record).await?);
            columns.transaction_ids.push(transaction_id);
            columns.traces.push(record.trace.map(pack_trace));
        }
        Ok(columns)
    }

    async fn route_id_of(&mut self, record: &Record) -> Result<i64, StoreError> {
        let key = RouteKey::of(record);
        if let Some(&id) = self.route_ids.get(&key) {
            return Ok(id);
        }

        let id = routes::find_or_add(&mut self.connection, &key).await?;
        self.route_ids.insert(key, id);
        Ok(id)
    }

    /// The guard that stands in for a foreign key, once for each commit. `sql!`, as part of the head's statement.
    fn routes_still_exist(&self, route_ids: &[i64]) -> Sql {
        let mut ids = route_ids.to_vec();
        ids.sort_unstable();
        ids.dedup();
        let count = ids.len();

        let is_in_batch = match self.connection.dialect() {
            // Not `bind_any_of`: a planner that sees the length of the list would plan every commit anew.
            Dialect::Postgres => sql! { "id = ANY(", bind_list(ids), "::bigint[])" },
            Dialect::Sqlite => sql! { "id", bind_any_of(ids) },
        };
        sql! {
            " AND routes_version = ", bind(self.routes_version),
            " AND (SELECT count(*) FROM routes WHERE ", is_in_batch, ") = ", bind(count),
        }
    }
}

/// `sql!` for the dialect: one statement in autocommit, so that the head's lock is never held across a round trip.
fn postgres_statement(columns: Columns, guard: Sql, lock_timeout: Duration) -> Sql {
    let count = columns.created_at.len();
    let take_positions = take_positions_in_postgres(Log::Records, count, Some(guard), lock_timeout);

    sql! {
        "WITH head AS (", take_positions, "), ",
        "inserted AS (INSERT INTO records (position, created_at, route_id, transaction_id, trace)
                 SELECT base + place, created_at, route_id, transaction_id, trace FROM head, unnest(",
            bind_list(columns.created_at), ", ",
            bind_list(columns.route_ids), ", ",
            bind_list(columns.transaction_ids), ", ",
            bind_list(columns.traces),
        ") WITH ORDINALITY AS batch (created_at, route_id, transaction_id, trace, place))",
        " SELECT base FROM head",
    }
}

fn commit_to_sqlite(
    sqlite: &mut SqliteConnection,
    columns: &Columns,
    guard: Sql,
) -> QueryResult<Option<i64>> {
    use diesel::RunQueryDsl;

    sqlite.immediate_transaction(|sqlite| {
        let count = columns.created_at.len();
        let Some(base) = take_positions_in_sqlite(sqlite, Log::Records, count, Some(guard))? else {
            return Ok(None);
        };

        for (index, position) in (0..count).zip(base + 1..) {
            let insert = diesel::insert_into(records::table).values((
                records::position.eq(position),
                records::created_at.eq(columns.created_at[index]),
                records::route_id.eq(columns.route_ids[index]),
                records::transaction_id.eq(columns.transaction_ids[index]),
                records::trace.eq(&columns.traces[index]),
            ));
            insert.execute(sqlite)?;
        }
        Ok(Some(base))
    })
}
