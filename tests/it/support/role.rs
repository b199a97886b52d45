//! A PostgreSQL role that does not own the tables.

use super::peer::run;
use super::postgres::SHARED;
use super::prelude::*;

/// A schema, and a role that has no rights in it until its owner grants them.
pub(crate) struct RestrictedRole {
    pub(crate) name: String,
    pub(crate) url: String,
    /// As its owner reaches it.
    pub(crate) database: Database,
}

impl RestrictedRole {
    pub(crate) fn new() -> Self {
        // A name that SQL must quote.
        let name = format!("Runs-{}", new_id());
        SHARED.sql(&format!("CREATE ROLE \"{name}\" LOGIN"));

        let database = Database::new(Kind::Postgres);
        Self {
            url: database.url.replace("postgres@", &format!("{name}@")),
            name,
            database,
        }
    }

    /// An Inway that has not been started.
    pub(crate) fn inway(&self, world: &World) -> Peer {
        let settings = json!({"database": {"url": self.url}, "seal": {"interval": "100ms"}});
        world.peer(&world.provider, world.inway_settings(settings))
    }

    /// Migrates as the owner, and grants this role what the Peer's settings need.
    pub(crate) async fn grant_what_is_needed(&self, peer: &Peer) {
        let mut migrate = peer.command(&["migrate", "--grant-to", &self.name]);
        migrate.env("KERFSTOK_DATABASE__URL", &self.database.url);
        run(migrate).await.exits(0);
    }
}
