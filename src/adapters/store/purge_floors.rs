//! How old a row must be before a restricted PostgreSQL role may purge it. Only the owner can set that.

use diesel::prelude::{ExpressionMethods, QueryDsl};

use super::error::StoreError;
use super::handle::Store;
use super::log::Log;
use super::schema::purge_floors;

/// What the migration gives the roles of an earlier release, whose retention it does not know.
pub(crate) const NO_FLOOR: &str = "PT0S";

impl Store {
    /// In ISO 8601. `None` if such a role may purge nothing.
    pub(crate) async fn purge_floor(&self, log: Log) -> Result<Option<String>, StoreError> {
        let query = purge_floors::table
            .find(log.name())
            .select(purge_floors::period);
        let floor: Option<Option<String>> = self.read().await?.first(query).await?;
        Ok(floor.flatten())
    }

    pub(crate) async fn set_purge_floor(
        &self,
        log: Log,
        period: Option<String>,
    ) -> Result<(), StoreError> {
        let row = purge_floors::table.find(log.name());
        let mut transaction = self.write().await?;

        transaction
            .execute(diesel::update(row).set(purge_floors::period.eq(period)))
            .await?;
        transaction.commit().await
    }
}
