//! The times that the database lost commits which it had confirmed.

use diesel::prelude::{ExpressionMethods, QueryDsl, Queryable};

use super::error::StoreError;
use super::handle::Store;
use super::journal::{Author, Deed};
use super::log::Log;
use super::schema::losses;
use crate::standards::fsc::{self, rfc3339};

#[derive(Queryable)]
pub(crate) struct Loss {
    /// The last position that is known to be lost.
    pub(crate) position: i64,
    /// In Unix seconds.
    pub(crate) noticed_at: i64,
}

impl Store {
    pub(super) async fn record_loss(&self, log: Log, position: i64) -> Result<(), StoreError> {
        let insert = diesel::insert_into(losses::table).values((
            losses::log.eq(log.name()),
            losses::position.eq(position),
            losses::noticed_at.eq(fsc::now()),
        ));

        let mut transaction = self.write().await?;
        transaction.execute(insert.on_conflict_do_nothing()).await?;
        transaction.commit().await
    }

    /// Oldest first.
    pub(crate) async fn undeclared_losses(&self, log: Log) -> Result<Vec<Loss>, StoreError> {
        let query = losses::table
            .filter(losses::log.eq(log.name()))
            .filter(losses::declared_at.is_null())
            .order(losses::position)
            .select((losses::position, losses::noticed_at));
        self.read().await?.load(query).await
    }

    /// Enters a loss in the journal, unless a restore has been declared meanwhile.
    pub(crate) async fn note_loss(
        &self,
        author: Author<'_>,
        log: Log,
        position: i64,
        deed: Deed,
    ) -> Result<(), StoreError> {
        let mut writer = self.write_as(author).await?;

        let query = losses::table
            .find((log.name(), position))
            .select(losses::declared_at);
        let declared_at: Option<Option<i64>> = writer.transaction.first(query).await?;
        if declared_at == Some(None) {
            writer.note(deed).await?;
        }
        writer.transaction.commit().await
    }
}

impl std::fmt::Display for Loss {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(
            f,
            "the database has lost commits that it had confirmed, up to position {}; a writer noticed that on {}. \
             Find the cause, such as a failover to a lagging standby, and then run `kerfstok declare-restore`",
            self.position,
            rfc3339(self.noticed_at)
        )
    }
}
