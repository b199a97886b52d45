//! The embedded migrations.
//!
//! Diesel's own runner takes no lock between replicas and creates its table on every start, which a role that may
//! not alter the schema cannot do. This one only reads when nothing is missing, and otherwise applies everything in
//! one transaction under a lock, so that a replica that is killed halfway leaves nothing behind.

use diesel::prelude::{ExpressionMethods, Queryable};
use diesel::sql_types::BigInt;

use super::connection::{Connection, Dialect};
use super::error::StoreError;
use super::schema::kerfstok_migrations;
use super::sql::sql;
use crate::support::text::quoted;

const OUR_VERSION: &str = env!("CARGO_PKG_VERSION");

struct Migration {
    name: &'static str,
    postgres: &'static str,
    sqlite: &'static str,
}

macro_rules! migrations {
    ($($name:literal,)*) => {
        &[$(Migration {
            name: $name,
            postgres: include_str!(concat!("../../../migrations/postgres/", $name, ".sql")),
            sqlite: include_str!(concat!("../../../migrations/sqlite/", $name, ".sql")),
        }),*]
    };
}

/// In order. A released migration is never edited.
const MIGRATIONS: &[Migration] = migrations![
    "0001_transaction_log",
    "0002_decision_log",
    "0003_seals",
    "0004_contracts",
    "0005_console",
    "0006_identity",
    "0007_retention_and_losses",
    "0008_partners",
    "0009_revocation_lists",
    "0010_signers",
    "0011_tree_blocks",
    "0012_time_stamps",
    "0013_kept_findings",
    "0014_seal_marks",
    "0015_journal",
    "0016_cursors_and_verification",
    "0017_failures",
    "0018_counts",
    "0019_applications",
    "0020_suspensions",
];

/// The lock's number spells "kerfstok". The timeout frees it when its holder's machine has vanished.
const LOCK_POSTGRES: &str = "BEGIN; SET LOCAL idle_in_transaction_session_timeout = '30s'; \
    SET LOCAL lock_timeout = '5min'; SELECT pg_advisory_xact_lock(7738717319055306603)";
const LOCK_SQLITE: &str = "PRAGMA busy_timeout = 300000; BEGIN IMMEDIATE";

const CREATE_MIGRATIONS_TABLE: &str = "CREATE TABLE IF NOT EXISTS kerfstok_migrations (name text PRIMARY KEY, applied_by text NOT NULL)";

#[derive(Queryable)]
struct AppliedMigration {
    name: String,
    /// A version of Kerfstok.
    applied_by: String,
}

/// The statements that make the whole schema in SQLite.
#[cfg(feature = "cli")]
pub(super) fn sqlite_scripts() -> impl Iterator<Item = &'static str> {
    MIGRATIONS.iter().map(|migration| migration.sqlite)
}

/// The names of the migrations that the database lacks. Fails if it has one that this version does not know.
pub(super) async fn missing(connection: &mut Connection) -> Result<Vec<&'static str>, StoreError> {
    let mut missing: Vec<&str> = MIGRATIONS.iter().map(|known| known.name).collect();

    for applied in applied_migrations(connection).await? {
        let is_known = MIGRATIONS.iter().any(|known| known.name == applied.name);
        if !is_known {
            return Err(StoreError::Setup(format!(
                "the database is from a newer Kerfstok: version {} applied migration {}, which this version \
                 ({OUR_VERSION}) does not know; upgrade Kerfstok",
                quoted(&applied.applied_by),
                quoted(&applied.name),
            )));
        }
        missing.retain(|name| *name != applied.name);
    }
    Ok(missing)
}

async fn applied_migrations(
    connection: &mut Connection,
) -> Result<Vec<AppliedMigration>, StoreError> {
    // `sql!` for the dialect: each database has its own catalogue.
    let query = match connection.dialect() {
        Dialect::Postgres => sql! { "SELECT count(to_regclass('kerfstok_migrations'))" },
        Dialect::Sqlite => {
            sql! { "SELECT count(*) FROM sqlite_schema WHERE name = 'kerfstok_migrations'" }
        }
    };
    let count: Vec<i64> = connection.load(query.returning::<BigInt>()).await?;

    let table_exists = count == [1];
    if !table_exists {
        return Ok(Vec::new());
    }
    connection.load(kerfstok_migrations::table).await
}

/// Gives the names of the migrations that it applied.
pub(super) async fn apply_missing(
    connection: &mut Connection,
) -> Result<Vec<&'static str>, StoreError> {
    if missing(connection).await?.is_empty() {
        return Ok(Vec::new());
    }
    apply_under_lock(connection).await.map_err(with_advice)
}

async fn apply_under_lock(connection: &mut Connection) -> Result<Vec<&'static str>, StoreError> {
    let lock = match connection.dialect() {
        Dialect::Postgres => LOCK_POSTGRES,
        Dialect::Sqlite => LOCK_SQLITE,
    };
    connection.script(lock).await?;
    connection.script(CREATE_MIGRATIONS_TABLE).await?;

    // Asked again, because another replica may have applied them while we waited for the lock.
    let names = missing(connection).await?;
    for migration in MIGRATIONS {
        if names.contains(&migration.name) {
            apply(connection, migration).await?;
        }
    }

    connection.script("COMMIT").await?;
    Ok(names)
}

async fn apply(connection: &mut Connection, migration: &Migration) -> Result<(), StoreError> {
    let statements = match connection.dialect() {
        Dialect::Postgres => migration.postgres,
        Dialect::Sqlite => migration.sqlite,
    };
    connection.script(statements).await?;

    let insert = diesel::insert_into(kerfstok_migrations::table).values((
        kerfstok_migrations::name.eq(migration.name),
        kerfstok_migrations::applied_by.eq(OUR_VERSION),
    ));
    connection.execute(insert).await?;
    Ok(())
}

fn with_advice(error: StoreError) -> StoreError {
    let StoreError::Failed(why) = error else {
        return error;
    };

    if why.contains("no schema has been selected") {
        let advice = "the search_path names no schema that this role may use. Run CREATE SCHEMA if there is none, \
            and otherwise `kerfstok migrate --grant-to ROLE` as its owner";
        return StoreError::Setup(advice.to_owned());
    }

    StoreError::Setup(format!(
        "the schema needs migrating, and that failed: {why}. If this role may not alter the schema, run \
         `kerfstok migrate` as the role that owns it"
    ))
}
