//! What a PostgreSQL role needs to run a Peer without owning the tables.

use diesel::sql_types::{Bool, Text};

use super::connection::{Connection, Dialect};
use super::error::{GRANT_ADVICE, StoreError};
use super::sql::{bind, sql};

/// What a running Peer does to each table.
const RIGHTS: &[&str] = &[
    "SELECT ON kerfstok_migrations, cuts",
    "SELECT, INSERT, UPDATE ON seals, turns",
    "SELECT, INSERT, DELETE ON old_seals, kept_checkpoints, tree_blocks",
    "SELECT, INSERT, DELETE ON revocation_lists",
    "SELECT, UPDATE (position) ON heads",
    "SELECT, INSERT ON certificates, kerfstok_identity",
    "SELECT, INSERT, UPDATE (changed, content) ON contracts",
    "SELECT, INSERT, UPDATE, DELETE ON partners",
    "SELECT, INSERT, UPDATE ON contract_signatures, peers, signer_certificates",
    "SELECT, INSERT, UPDATE, DELETE ON deliveries, call_counts, counted, reconciliations, sessions",
    "SELECT, INSERT ON records, routes, decisions, decision_keys",
    "SELECT, INSERT, UPDATE ON late_arrivals",
    "SELECT, INSERT, UPDATE (declared_at) ON losses",
    "SELECT ON retention",
    "SELECT, INSERT, UPDATE, DELETE ON kept_findings, reconciliation_places",
];

/// What it needs besides to apply a retention period.
const RIGHTS_TO_PURGE: &[&str] = &[
    "UPDATE ON cuts, retention",
    "UPDATE (routes_version) ON heads",
    "DELETE ON records, routes, late_arrivals, decisions, decision_keys",
];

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
    let query = sql! { "SELECT quote_ident(", bind(role), "), quote_ident(current_schema())" };
    let mut rows = connection.load(query.returning::<(Text, Text)>()).await?;
    let (role, schema): (String, String) = rows.remove(0);

    let mut grants = RIGHTS.to_vec();
    if rights == Rights::AppendAndPurge {
        grants.extend(RIGHTS_TO_PURGE);
    }

    let mut script = format!("GRANT USAGE ON SCHEMA {schema} TO {role}; ");
    for grant in grants {
        script += &format!("GRANT {grant} TO {role};");
    }
    connection.script(&script).await
}
