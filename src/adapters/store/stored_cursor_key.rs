//! Reads the database's key for cursors, and gives it one if it has none.

use diesel::prelude::{ExpressionMethods, QueryDsl};

use super::cursor_key::{CursorKey, Secret};
use super::error::StoreError;
use super::handle::Store;
use super::schema::cursor_key;
use crate::standards::fsc::sha256;

/// The ID of the table's only row.
const THE_ROW: i64 = 1;

impl Store {
    /// The database's key. If it has none yet, it gets a random one.
    pub(crate) async fn cursor_key(&self) -> Result<&CursorKey, StoreError> {
        let load = || async {
            let mut secret = Secret::default();
            aws_lc_rs::rand::fill(&mut secret).map_err(StoreError::invalid)?;
            self.stored_cursor_key_or(secret).await
        };
        self.known_cursor_key().get_or_try_init(load).await
    }

    /// Makes `secret` the database's key, unless it has one.
    #[cfg(feature = "cli")]
    pub(crate) async fn offer_cursor_key(&self, secret: Secret) -> Result<(), StoreError> {
        let load = || self.stored_cursor_key_or(secret);
        self.known_cursor_key().get_or_try_init(load).await?;
        Ok(())
    }

    pub(super) async fn stored_cursor_key_or(
        &self,
        secret: Secret,
    ) -> Result<CursorKey, StoreError> {
        if let Some(key) = self.stored_cursor_key().await? {
            return Ok(key);
        }

        // The migration has made the row. If somebody has deleted it, no plain cursor is known to be a real one.
        let insert = diesel::insert_into(cursor_key::table)
            .values((cursor_key::id.eq(THE_ROW), cursor_key::plain_through.eq(0)))
            .on_conflict_do_nothing();
        let unset = cursor_key::table.filter(cursor_key::secret.is_null());
        let update = diesel::update(unset).set(cursor_key::secret.eq(secret.to_vec()));

        let mut transaction = self.write().await?;
        transaction.execute(insert).await?;
        transaction.execute(update).await?;
        transaction.commit().await?;

        // Another replica may have been first.
        let key = self.stored_cursor_key().await?;
        key.ok_or_else(|| StoreError::invalid("the table cursor_key has no key"))
    }

    async fn stored_cursor_key(&self) -> Result<Option<CursorKey>, StoreError> {
        let query = cursor_key::table
            .find(THE_ROW)
            .select((cursor_key::secret, cursor_key::plain_through));
        let row: Option<(Option<Vec<u8>>, i64)> = self.read().await?.first(query).await?;
        let Some((Some(stored), plain_through)) = row else {
            return Ok(None);
        };

        // Hashed, so that a value of any length makes a key, and a damaged one does not stop all paging.
        let secret = sha256(&stored);
        Ok(Some(CursorKey {
            secret,
            plain_through,
        }))
    }
}
