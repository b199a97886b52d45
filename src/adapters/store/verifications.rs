//! How far each log has been verified, and with what result. `audit/watch/standing.rs` gives the text meaning.

use diesel::prelude::{ExpressionMethods, QueryDsl};

use super::error::StoreError;
use super::handle::Store;
use super::log::Log;
use super::schema::verifications;

impl Store {
    pub(crate) async fn verification(&self, log: Log) -> Result<Option<String>, StoreError> {
        let query = verifications::table
            .find(log.name())
            .select(verifications::jws);
        self.read().await?.first(query).await
    }

    /// False, with nothing saved, if what is stored is no longer `replaces`.
    pub(crate) async fn save_verification(
        &self,
        log: Log,
        replaces: Option<String>,
        jws: String,
    ) -> Result<bool, StoreError> {
        let mut transaction = self.write().await?;

        let changed = match replaces {
            Some(replaces) => {
                let row = verifications::table
                    .find(log.name())
                    .filter(verifications::jws.eq(replaces));
                let update = diesel::update(row).set(verifications::jws.eq(jws));
                transaction.execute(update).await?
            }
            None => {
                let insert = diesel::insert_into(verifications::table)
                    .values((
                        verifications::log.eq(log.name()),
                        verifications::jws.eq(jws),
                    ))
                    .on_conflict_do_nothing();
                transaction.execute(insert).await?
            }
        };

        transaction.commit().await?;
        Ok(changed > 0)
    }
}
