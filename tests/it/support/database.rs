//! A database of its own for each test: a SQLite file, or a schema in the shared cluster.

use diesel::connection::SimpleConnection;
use diesel::sql_types::BigInt;
use diesel::{Connection, RunQueryDsl, SqliteConnection};
use tempfile::TempDir;

use super::postgres::{SHARED, psql};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Kind {
    Sqlite,
    Postgres,
}

pub(crate) struct Database {
    pub(crate) url: String,
    pub(crate) kind: Kind,
    _folder: Option<TempDir>,
}

impl Database {
    pub(crate) fn new(kind: Kind) -> Self {
        match kind {
            Kind::Sqlite => Self::new_file(),
            Kind::Postgres => Self::new_schema(),
        }
    }

    fn new_file() -> Self {
        let folder = tempfile::tempdir().unwrap();
        Self {
            url: format!("sqlite://{}/log.db", folder.path().display()),
            kind: Kind::Sqlite,
            _folder: Some(folder),
        }
    }

    fn new_schema() -> Self {
        let schema = format!("test_{}", uuid::Uuid::new_v4().simple());
        SHARED.sql(&format!("CREATE SCHEMA {schema}"));
        Self::in_schema(&schema)
    }

    /// A schema of the shared cluster, which this does not create.
    pub(crate) fn in_schema(schema: &str) -> Self {
        Self {
            url: format!("{}?options=-csearch_path%3D{schema}", SHARED.url()),
            kind: Kind::Postgres,
            _folder: None,
        }
    }

    /// Only for SQLite.
    pub(crate) fn file(&self) -> &str {
        self.url.strip_prefix("sqlite://").unwrap()
    }

    /// Only for PostgreSQL.
    pub(crate) fn schema(&self) -> &str {
        let (_, schema) = self.url.split_once("search_path%3D").unwrap();
        schema
    }

    /// The URL, leading through another port.
    pub(crate) fn url_through(&self, port: u16) -> String {
        let direct = format!(":{}/", SHARED.port);
        self.url.replace(&direct, &format!(":{port}/"))
    }

    pub(crate) fn execute(&self, statements: &str) -> Result<(), String> {
        match self.kind {
            Kind::Sqlite => {
                let outcome = self.connect_to_file().batch_execute(statements);
                outcome.map_err(|error| error.to_string())
            }
            Kind::Postgres => {
                psql(&self.url, statements)?;
                Ok(())
            }
        }
    }

    /// Changes the log as the owner of the database can: with the triggers out of the way.
    #[track_caller]
    pub(crate) fn tamper(&self, statements: &str) {
        let disable_triggers = match self.kind {
            Kind::Sqlite => drop_sqlite_triggers(),
            Kind::Postgres => "SET session_replication_role = replica;".to_owned(),
        };

        let script = format!("{disable_triggers} BEGIN; {statements}; COMMIT");
        self.execute(&script).unwrap();
    }

    /// Runs a query that gives one number.
    #[track_caller]
    pub(crate) fn number(&self, query: &str) -> i64 {
        match self.kind {
            Kind::Sqlite => {
                let query = diesel::dsl::sql::<BigInt>(query);
                query.get_result(&mut self.connect_to_file()).unwrap()
            }
            Kind::Postgres => psql(&self.url, query).unwrap().parse().unwrap(),
        }
    }

    fn connect_to_file(&self) -> SqliteConnection {
        let mut connection = SqliteConnection::establish(self.file()).unwrap();

        let wait_for_other_writers = "PRAGMA busy_timeout = 30000";
        connection.batch_execute(wait_for_other_writers).unwrap();
        connection
    }
}

fn drop_sqlite_triggers() -> String {
    let mut statements = String::new();
    for table in ["records", "routes", "decisions"] {
        for trigger in ["no_change", "no_early_deletion"] {
            statements += &format!("DROP TRIGGER IF EXISTS {table}_{trigger};");
        }
    }
    for trigger in [
        "journal_no_change",
        "journal_no_deletion",
        "heads_no_way_back",
    ] {
        statements += &format!("DROP TRIGGER IF EXISTS {trigger};");
    }
    statements
}
