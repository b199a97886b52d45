//! The last checkpoint that each other Peer gave us of its own log.

use diesel::prelude::{ExpressionMethods, QueryDsl, Queryable};

use super::error::StoreError;
use super::handle::Store;
use super::journal::{Author, SignedRows};
use super::schema::kept_checkpoints;
use crate::standards::fsc::PeerId;

#[derive(Queryable)]
pub(crate) struct KeptCheckpoint {
    pub(crate) jws: String,
    /// `None` from release 0.1.0.
    pub(crate) certificates: Option<String>,
}

impl Store {
    pub(crate) async fn kept_checkpoint(
        &self,
        peer: &PeerId,
    ) -> Result<Option<KeptCheckpoint>, StoreError> {
        let query = kept_checkpoints::table
            .find(peer.to_string())
            .select((kept_checkpoints::jws, kept_checkpoints::certificates));
        self.read().await?.first(query).await
    }

    /// Does nothing if the Peer's checkpoint is no longer the `old` one. Without a `new` one it is forgotten.
    pub(crate) async fn replace_checkpoint(
        &self,
        peer: &PeerId,
        old: Option<String>,
        new: Option<KeptCheckpoint>,
        author: Author<'_>,
    ) -> Result<(), StoreError> {
        let mut writer = self.write_as(author).await?;
        let before = writer
            .before_changing(SignedRows::KeptCheckpoint(peer.to_string()))
            .await?;
        let transaction = &mut writer.transaction;

        if let Some(old) = old {
            let row = kept_checkpoints::table
                .find(peer.to_string())
                .filter(kept_checkpoints::jws.eq(old));
            transaction.execute(diesel::delete(row)).await?;
        }

        if let Some(new) = new {
            let insert = diesel::insert_into(kept_checkpoints::table).values((
                kept_checkpoints::peer_id.eq(peer.to_string()),
                kept_checkpoints::jws.eq(new.jws),
                kept_checkpoints::certificates.eq(new.certificates),
            ));
            transaction.execute(insert.on_conflict_do_nothing()).await?;
        }

        writer.sign_rows(before).await?;
        writer.transaction.commit().await
    }
}
