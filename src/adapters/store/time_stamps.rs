//! Checkpoints with an RFC 3161 time stamp. They are hints: whoever relies on one verifies both signatures first.

use diesel::prelude::{ExpressionMethods, QueryDsl, Queryable};

use super::error::StoreError;
use super::handle::Store;
use super::schema::time_stamps;

#[derive(Queryable)]
pub(crate) struct StampedCheckpoint {
    pub(crate) tree: String,
    pub(crate) size: i64,
    pub(crate) jws: String,
    pub(crate) token: Vec<u8>,
}

impl Store {
    /// The earliest that covers the leaf with this index.
    pub(crate) async fn first_time_stamp_beyond(
        &self,
        tree: &str,
        index: u64,
    ) -> Result<Option<StampedCheckpoint>, StoreError> {
        let query = time_stamps::table
            .filter(time_stamps::tree.eq(tree.to_owned()))
            .filter(time_stamps::size.gt(index.cast_signed()))
            .order(time_stamps::size)
            .limit(1);
        let mut rows: Vec<StampedCheckpoint> = self.read_pages().await?.load(query).await?;
        Ok(rows.pop())
    }

    pub(crate) async fn has_time_stamp(&self, tree: &str, size: u64) -> Result<bool, StoreError> {
        let query = time_stamps::table
            .find((tree.to_owned(), size.cast_signed()))
            .select(time_stamps::size);
        let found: Option<i64> = self.read().await?.first(query).await?;
        Ok(found.is_some())
    }

    pub(crate) async fn add_time_stamp(
        &self,
        stamped: StampedCheckpoint,
    ) -> Result<(), StoreError> {
        let insert = diesel::insert_into(time_stamps::table).values((
            time_stamps::tree.eq(stamped.tree),
            time_stamps::size.eq(stamped.size),
            time_stamps::jws.eq(stamped.jws),
            time_stamps::token.eq(stamped.token),
        ));

        let mut transaction = self.write().await?;
        transaction.execute(insert.on_conflict_do_nothing()).await?;
        transaction.commit().await
    }

    /// Deletes those that cover only purged leaves.
    pub(crate) async fn forget_time_stamps(
        &self,
        tree: &str,
        purged: u64,
    ) -> Result<(), StoreError> {
        let useless = time_stamps::table
            .filter(time_stamps::tree.eq(tree.to_owned()))
            .filter(time_stamps::size.le(purged.cast_signed()));

        let mut transaction = self.write().await?;
        transaction.execute(diesel::delete(useless)).await?;
        transaction.commit().await
    }
}
