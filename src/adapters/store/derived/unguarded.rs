//! A transaction in which the triggers of one table let a repair through.
//!
//! The triggers are off only within that transaction, so no other connection ever finds the table unguarded.

use diesel::sql_types::{Bool, Text};

use crate::adapters::store::connection::Dialect;
use crate::adapters::store::error::StoreError;
use crate::adapters::store::handle::Store;
use crate::adapters::store::pool::Transaction;
use crate::adapters::store::sql::{bind, sql};

/// Writers queue behind a repair that waits for its lock. This is just longer than autovacuum takes to step aside.
const LOCK_TIMEOUT: &str = "SET LOCAL lock_timeout = '1200ms'";

pub(super) struct Unguarded {
    pub(super) transaction: Transaction,
    /// The statements that put the triggers back.
    guard_again: String,
}

impl Store {
    /// Only the owner of a table may switch its triggers off.
    pub(crate) async fn require_ownership(&self) -> Result<(), StoreError> {
        let mut snapshot = self.read().await?;
        if snapshot.dialect() == Dialect::Sqlite {
            return Ok(());
        }

        // `sql!` for the dialect: only PostgreSQL has roles.
        let query = sql! {
            "SELECT pg_has_role(relowner, 'USAGE'), current_user::text, relowner::regrole::text",
            " FROM pg_class WHERE oid = 'decisions'::regclass",
        };
        let query = query.returning::<(Bool, Text, Text)>();
        let found: Option<(bool, String, String)> = snapshot.first(query).await?;

        match found {
            Some((false, role, owner)) => Err(StoreError::Setup(format!(
                "the role {role} may not rebuild, because it does not own the tables; run `kerfstok rebuild` with \
                 KERFSTOK_DATABASE__URL set to a URL of the role {owner}"
            ))),
            _ => Ok(()),
        }
    }

    /// It keeps writers of `table` waiting, so it must be brief. One table at a time cannot deadlock with them.
    pub(super) async fn unguarded(&self, table: &'static str) -> Result<Unguarded, StoreError> {
        self.require_ownership().await?;
        let mut transaction = self.write().await?;

        let mut unguard = String::new();
        let mut guard_again = String::new();
        match transaction.dialect() {
            Dialect::Postgres => {
                unguard = format!("{LOCK_TIMEOUT}; ALTER TABLE {table} DISABLE TRIGGER USER");
                guard_again = format!("ALTER TABLE {table} ENABLE TRIGGER USER");
            }
            Dialect::Sqlite => {
                for (name, definition) in sqlite_triggers(&mut transaction, table).await? {
                    unguard += &format!("DROP TRIGGER \"{}\";", name.replace('"', "\"\""));
                    guard_again += &format!("{definition};");
                }
            }
        }

        transaction.script(&unguard).await?;
        Ok(Unguarded {
            transaction,
            guard_again,
        })
    }
}

impl Unguarded {
    pub(super) async fn commit(self) -> Result<(), StoreError> {
        self.transaction.run_and_commit(&self.guard_again).await
    }
}

/// The name and the definition of each. `sql!` for the dialect.
async fn sqlite_triggers(
    transaction: &mut Transaction,
    table: &'static str,
) -> Result<Vec<(String, String)>, StoreError> {
    let query = sql! { "SELECT name, sql FROM sqlite_schema WHERE type = 'trigger' AND tbl_name = ", bind(table) };
    transaction.load(query.returning::<(Text, Text)>()).await
}
