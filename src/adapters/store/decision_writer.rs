//! Commits a batch of decisions, without those that the log has already.

use std::time::Duration;

use diesel::prelude::ExpressionMethods;
use diesel::sql_types::{BigInt, Nullable};
use diesel::{QueryResult, SqliteConnection};

use super::commit_watch::{CommitWatch, ConfirmedRow};
use super::connection::Connection;
use super::error::StoreError;
use super::group_commit::{Appender, QueueLimit, Writer};
use super::handle::Store;
use super::heads::{take_positions_in_postgres, take_positions_in_sqlite};
use super::log::Log;
use super::schema::{decision_keys, decisions};
use super::sql::{Sql, bind_list, sql};
use crate::standards::adl::{Decision, Facet, Keys};

/// All but the position. The last seven are [`Facet::ALL`].
const COLUMNS: &str = "decided_at, digest, further_keys, record, \
    transaction_id, trace_id, data_subject_id, resource, subject, action, class";

impl Store {
    /// Starts a writer of decisions, with a queue and a connection of its own.
    pub(crate) fn decision_writer(&self) -> Writer<Decision> {
        let appender = DecisionAppender {
            store: self.clone(),
            connection: None,
            watch: CommitWatch::start(self, Log::Decisions),
        };
        Writer::spawn(appender, self.settings().write_timeout)
    }
}

/// What a commit did.
struct Committed {
    /// `None` if the log had them all.
    last_new: Option<ConfirmedRow>,
}

struct DecisionAppender {
    store: Store,
    /// Taken out during a commit, and put back only if that succeeds, for otherwise its state is unknown.
    connection: Option<Connection>,
    watch: CommitWatch,
}

impl Appender for DecisionAppender {
    type Item = Decision;

    const LOG: &str = "decisions";
    const QUEUE_LIMIT: QueueLimit = QueueLimit {
        weight: 32 << 20,
        unit: "bytes of decisions",
    };
    /// Small, because in SQLite the records wait for this commit.
    const BATCH_WEIGHT: usize = 512 << 10;

    fn weight(decision: &Decision) -> usize {
        decision.json.len()
    }

    async fn append(&mut self, batch: &[Decision]) -> Result<(), StoreError> {
        let reusable = self.connection.take();
        let mut connection = match reusable.filter(|connection| !connection.is_closed()) {
            Some(connection) => connection,
            None => self.store.connect_writer().await?,
        };
        let _turn = self.store.turn_to_write().await;

        let committed = match &mut connection {
            Connection::Sqlite(sqlite) => {
                let batch = batch.to_vec();
                let commit = move |sqlite: &mut _| commit_to_sqlite(sqlite, &batch);
                sqlite.diesel.spawn_blocking(commit).await?
            }
            postgres @ Connection::Postgres(_) => {
                commit_to_postgres(postgres, batch, self.store.settings().write_timeout).await?
            }
        };

        connection.confirm_durable()?;
        let Some(Committed { last_new }) = committed else {
            return Err(StoreError::Failed(
                "its commits are no longer durable".into(),
            ));
        };

        if let Some(row) = last_new {
            self.watch.note(row);
        }
        self.connection = Some(connection);
        Ok(())
    }
}

async fn commit_to_postgres(
    postgres: &mut Connection,
    batch: &[Decision],
    lock_timeout: Duration,
) -> Result<Option<Committed>, StoreError> {
    let statement = postgres_statement(batch, lock_timeout);
    let statement = statement.returning::<Nullable<(BigInt, BigInt)>>();

    let mut rows = postgres.load(statement).await?;
    Ok(rows.pop().map(|last_new| Committed { last_new }))
}

/// `sql!` for the dialect: one statement in autocommit, so that the head's lock is never held across a round trip.
///
/// If it took positions it gives one row: the position and time of the last new decision, or nulls. A decision that is
/// there already is skipped, and so are its further keys.
fn postgres_statement(batch: &[Decision], lock_timeout: Duration) -> Sql {
    // Each further key, and the place of its decision in the batch. `WITH ORDINALITY` counts those from one.
    let mut keys: Vec<i64> = Vec::new();
    let mut places: Vec<i64> = Vec::new();
    for (place, decision) in (1..).zip(batch) {
        for &key in &decision.keys.further {
            keys.push(key);
            places.push(place);
        }
    }

    let take_positions =
        take_positions_in_postgres(Log::Decisions, batch.len(), None, lock_timeout);
    sql! {
        "WITH head AS (", take_positions, "), ",
        "inserted AS (INSERT INTO decisions (position, ", COLUMNS, ")",
            " SELECT base + place, ", COLUMNS,
            " FROM head, unnest(", bind_columns(batch), ") WITH ORDINALITY AS batch (", COLUMNS, ", place)",
            " ON CONFLICT (decided_at, digest) DO NOTHING RETURNING position, decided_at),
             indexed AS (INSERT INTO decision_keys (key, decided_at, position)
                SELECT key, decided_at, position FROM unnest(", bind_list(keys), ", ", bind_list(places),
            ") AS keyed (key, place) JOIN inserted ON position = place + (SELECT base FROM head))
             SELECT position, decided_at FROM head
                LEFT JOIN (SELECT * FROM inserted ORDER BY position DESC LIMIT 1) AS last ON true",
    }
}

/// One list for each of [`COLUMNS`], with commas between them.
fn bind_columns(batch: &[Decision]) -> Sql {
    let times = column_of(batch, |decision| decision.decided_at);
    let digests = column_of(batch, |decision| Some(decision.digest.to_vec()));
    let further_keys = column_of(batch, |decision| Some(pack_keys(&decision.keys)));
    let records = column_of(batch, |decision| decision.json.clone());

    let mut lists = sql! {
        bind_list(times), ", ", bind_list(digests), ", ", bind_list(further_keys), ", ", bind_list(records),
    };
    for facet in Facet::ALL {
        let first_keys = column_of(batch, |decision| decision.keys.first[facet as usize]);
        lists = sql! { lists, ", ", bind_list(first_keys) };
    }
    lists
}

fn column_of<T>(batch: &[Decision], value: impl Fn(&Decision) -> T) -> Vec<T> {
    batch.iter().map(value).collect()
}

fn commit_to_sqlite(
    sqlite: &mut SqliteConnection,
    batch: &[Decision],
) -> QueryResult<Option<Committed>> {
    sqlite.immediate_transaction(|sqlite| {
        let Some(base) = take_positions_in_sqlite(sqlite, Log::Decisions, batch.len(), None)?
        else {
            return Ok(None);
        };

        let mut last_new = None;
        for (decision, position) in batch.iter().zip(base + 1..) {
            if insert_into_sqlite(sqlite, decision, position)? {
                let time = decision.decided_at;
                last_new = Some(ConfirmedRow { position, time });
            }
        }
        Ok(Some(Committed { last_new }))
    })
}

/// False if the log has it already.
fn insert_into_sqlite(
    sqlite: &mut SqliteConnection,
    decision: &Decision,
    position: i64,
) -> QueryResult<bool> {
    use diesel::RunQueryDsl;

    let first_keys = &decision.keys.first;
    let insert = diesel::insert_into(decisions::table).values((
        decisions::position.eq(position),
        decisions::decided_at.eq(decision.decided_at),
        decisions::digest.eq(&decision.digest[..]),
        decisions::further_keys.eq(pack_keys(&decision.keys)),
        decisions::record.eq(&decision.json),
        decisions::transaction_id.eq(first_keys[Facet::Transaction as usize]),
        decisions::trace_id.eq(first_keys[Facet::Trace as usize]),
        decisions::data_subject_id.eq(first_keys[Facet::DataSubject as usize]),
        decisions::resource.eq(first_keys[Facet::Resource as usize]),
        decisions::subject.eq(first_keys[Facet::Subject as usize]),
        decisions::action.eq(first_keys[Facet::Action as usize]),
        decisions::class.eq(first_keys[Facet::Class as usize]),
    ));

    // A trigger skips a decision that is there already.
    let is_new = insert.execute(sqlite)? == 1;
    if !is_new {
        return Ok(false);
    }

    for key in &decision.keys.further {
        let insert = diesel::insert_into(decision_keys::table).values((
            decision_keys::key.eq(key),
            decision_keys::decided_at.eq(decision.decided_at),
            decision_keys::position.eq(position),
        ));
        insert.execute(sqlite)?;
    }
    Ok(true)
}

/// The column `further_keys`, by which a purge finds the decision's rows in `decision_keys`.
pub(super) fn pack_keys(keys: &Keys) -> Vec<u8> {
    let keys = keys.further.iter();
    keys.flat_map(|key| key.to_be_bytes()).collect()
}
