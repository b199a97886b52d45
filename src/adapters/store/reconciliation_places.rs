//! How far the logs of each two Peers have been compared.

use diesel::prelude::{ExpressionMethods, QueryDsl};
use diesel::upsert::excluded;

use super::error::StoreError;
use super::handle::Store;
use super::schema::{reconciliation_places as places, records};
use crate::standards::fsc::PeerId;

impl Store {
    pub(crate) async fn place(
        &self,
        here: &PeerId,
        there: &PeerId,
    ) -> Result<Option<String>, StoreError> {
        let query = places::table
            .find((here.to_string(), there.to_string()))
            .select(places::place);
        self.read().await?.first(query).await
    }

    pub(crate) async fn keep_place(
        &self,
        here: &PeerId,
        there: &PeerId,
        place: String,
    ) -> Result<(), StoreError> {
        let upsert = diesel::insert_into(places::table)
            .values((
                places::here_id.eq(here.to_string()),
                places::peer_id.eq(there.to_string()),
                places::place.eq(place),
            ))
            .on_conflict((places::here_id, places::peer_id))
            .do_update()
            .set(places::place.eq(excluded(places::place)));

        let mut transaction = self.write().await?;
        transaction.execute(upsert).await?;
        transaction.commit().await
    }

    /// As far as pages show the log. 0 if it is empty.
    pub(crate) async fn last_record_position(&self) -> Result<i64, StoreError> {
        let query = records::table
            .select(records::position)
            .order(records::position.desc());
        let last = self.read_pages().await?.first(query.limit(1)).await?;
        Ok(last.unwrap_or(0))
    }
}
