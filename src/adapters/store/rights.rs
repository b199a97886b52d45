//! What a PostgreSQL role needs to run a Peer without owning the tables.

use std::collections::BTreeSet;

use diesel::sql_types::{Bool, Text};

use super::connection::{Connection, Dialect};
use super::error::{GRANT_ADVICE, StoreError};
use super::sql::{bind, sql};

/// What a running Peer does to each table.
const RIGHTS: &[&str] = &[
    "SELECT ON kerfstok_migrations, cuts",
    "SELECT ON purge_floors",
    "SELECT, INSERT ON journal",
    "SELECT, INSERT, UPDATE (jws) ON seals, contract_signatures",
    "SELECT, INSERT, UPDATE ON turns",
    "SELECT, INSERT, DELETE ON old_seals, kept_checkpoints, tree_blocks",
    "SELECT, INSERT, DELETE ON revocation_lists, time_stamps",
    "SELECT, INSERT, DELETE ON suspensions",
    "SELECT, UPDATE (position) ON heads",
    "SELECT, INSERT ON certificates, kerfstok_identity",
    "SELECT, INSERT, UPDATE (changed, content) ON contracts",
    "SELECT, INSERT, UPDATE, DELETE ON partners",
    "SELECT, INSERT, UPDATE ON peers, signer_certificates",
    "SELECT, INSERT, UPDATE, DELETE ON deliveries, call_counts, counted, reconciliations, sessions",
    "SELECT, INSERT, UPDATE, DELETE ON hourly_counts, counted_through",
    "SELECT, INSERT ON records, routes, decisions, decision_keys",
    "SELECT, INSERT, UPDATE (last_position) ON late_arrivals",
    "SELECT, INSERT, UPDATE (declared_at) ON losses",
    "SELECT ON retention",
    "SELECT, INSERT, UPDATE (secret) ON cursor_key",
    "SELECT, INSERT, UPDATE ON verifications, row_signatures",
    "SELECT, INSERT, UPDATE ON seal_marks",
    "SELECT, INSERT, UPDATE, DELETE ON kept_findings, reconciliation_places",
    "SELECT, INSERT, UPDATE, DELETE ON failures",
];

/// What it needs besides to apply a retention period.
const RIGHTS_TO_PURGE: &[&str] = &[
    "UPDATE (position) ON cuts",
    "UPDATE (version, applied_period, applied_clock, waiting_period, waiting_clock, wait_left, waiting_rows) ON retention",
    "UPDATE (routes_version) ON heads",
    "DELETE ON records, routes, late_arrivals, decisions, decision_keys",
];

/// The tables on which it has no right at all.
const OWNERS_TABLES: &[&str] = &["replaced_rows"];

/// What a role may do to the logs.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Rights {
    Append,
    AppendAndPurge,
}

/// Checks that our role has these rights. The tables must exist.
pub(super) async fn check(connection: &mut Connection, rights: Rights) -> Result<(), StoreError> {
    // `sql!` for the dialect: only PostgreSQL has privileges.
    let query = match connection.dialect() {
        Dialect::Postgres => sql! {
            "SELECT has_table_privilege('records', 'INSERT') AND has_column_privilege('heads', 'position', 'UPDATE'),
        has_table_privilege('records', 'DELETE')"
        },
        Dialect::Sqlite => sql! { "SELECT true, true" },
    };
    let mut rows = connection.load(query.returning::<(Bool, Bool)>()).await?;
    let (may_append, may_delete): (bool, bool) = rows.pop().unwrap_or_default();

    if !may_append {
        return Err(StoreError::Setup(format!(
            "this role may not write the log; {GRANT_ADVICE}"
        )));
    }
    if rights == Rights::AppendAndPurge && !may_delete {
        return Err(StoreError::Setup(format!(
            "this role may not apply [retention]; {GRANT_ADVICE}"
        )));
    }
    Ok(())
}

pub(super) async fn grant(
    connection: &mut Connection,
    role: &str,
    rights: Rights,
) -> Result<(), StoreError> {
    if connection.dialect() == Dialect::Sqlite {
        return Err(StoreError::Setup("SQLite has no roles".into()));
    }

    // `sql!` for the dialect. GRANT takes no parameters, so PostgreSQL quotes the names for us first.
    let query = sql! { "SELECT quote_ident(", bind(role), "), quote_ident(current_schema()), pg_get_userbyid(relowner)::text = ", bind(role), " FROM pg_class WHERE oid = 'records'::regclass" };
    let mut rows = connection
        .load(query.returning::<(Text, Text, Bool)>())
        .await?;
    let (role, schema, is_owner): (String, String, bool) = rows.remove(0);

    let mut script = format!("GRANT USAGE ON SCHEMA {schema} TO {role}; ");
    // In one transaction with the grants, so a running Peer never lacks a right.
    if !is_owner {
        let tables: Vec<_> = all_tables().into_iter().collect();
        script += &format!("REVOKE ALL ON {} FROM {role};", tables.join(", "));
    }
    for grant in rights.grants() {
        script += &format!("GRANT {grant} TO {role};");
    }
    connection.script(&script).await
}

/// False as the owner, and in SQLite.
pub(super) async fn is_restricted(connection: &mut Connection) -> Result<bool, StoreError> {
    if connection.dialect() == Dialect::Sqlite {
        return Ok(false);
    }

    let query = sql! { "SELECT is_restricted_role()" };
    let is_restricted: Vec<bool> = connection.load(query.returning::<Bool>()).await?;
    Ok(is_restricted == [true])
}

/// What our role may change without needing to. `None` where nothing restricts it: as the owner, or in SQLite.
pub(super) async fn surplus(
    connection: &mut Connection,
    rights: Rights,
) -> Result<Option<Vec<String>>, StoreError> {
    if !is_restricted(connection).await? {
        return Ok(None);
    }

    // `sql!` for PostgreSQL's catalogue. These functions also count what comes through another role.
    let query = sql! {
        "SELECT relname::text, privilege, attname::text",
        " FROM pg_class JOIN pg_attribute ON attrelid = pg_class.oid AND attnum > 0 AND NOT attisdropped,",
        " unnest(ARRAY['INSERT', 'UPDATE', 'DELETE', 'TRUNCATE', 'TRIGGER']) AS privilege",
        " WHERE relkind = 'r' AND relnamespace = (SELECT relnamespace FROM pg_class WHERE oid = 'records'::regclass)",
        " AND CASE WHEN privilege IN ('INSERT', 'UPDATE') THEN has_column_privilege(pg_class.oid, attnum, privilege)",
        " ELSE has_table_privilege(pg_class.oid, privilege) END",
    };
    let held: Vec<(String, String, String)> = connection
        .load(query.returning::<(Text, Text, Text)>())
        .await?;

    let ours = all_tables();
    let mut surplus = BTreeSet::new();
    for (table, privilege, column) in held {
        let is_needed = rights
            .grants()
            .any(|grant| gives(grant, &table, &privilege, &column));
        if ours.contains(table.as_str()) && !is_needed {
            surplus.insert(format!("{privilege} on {table}"));
        }
    }
    Ok(Some(surplus.into_iter().collect()))
}

impl Rights {
    fn grants(self) -> impl Iterator<Item = &'static str> {
        let to_purge = match self {
            Self::Append => &[],
            Self::AppendAndPurge => RIGHTS_TO_PURGE,
        };
        RIGHTS.iter().chain(to_purge).copied()
    }
}

fn all_tables() -> BTreeSet<&'static str> {
    let granted = Rights::AppendAndPurge.grants().flat_map(tables_of);
    granted.chain(OWNERS_TABLES.iter().copied()).collect()
}

fn tables_of(grant: &str) -> impl Iterator<Item = &str> {
    grant.rsplit(" ON ").next().unwrap_or_default().split(", ")
}

/// Whether a line of [`RIGHTS`] gives this privilege on this column.
fn gives(grant: &str, table: &str, privilege: &str, column: &str) -> bool {
    let Some((_, after_privilege)) = grant.split_once(privilege) else {
        return false;
    };

    let columns = after_privilege
        .strip_prefix(" (")
        .and_then(|rest| rest.split(')').next());
    tables_of(grant).any(|name| name == table)
        && columns.is_none_or(|columns| columns.split(", ").any(|name| name == column))
}
