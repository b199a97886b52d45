//! Names one entry of the journal, and through it all that came before.

use diesel::prelude::QueryDsl;
use serde::{Deserialize, Serialize};

use super::entry::digest;
use super::rows::last_row;
use crate::adapters::store::error::StoreError;
use crate::adapters::store::handle::Store;
use crate::adapters::store::raw_column::LossyText;
use crate::adapters::store::schema::journal;

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct JournalMark {
    pub(crate) number: i64,
    digest: String,
}

impl Store {
    /// The mark of the last entry. If the entry of the `earlier` mark has gone, that mark stays, so its loss keeps showing.
    pub(crate) async fn journal_mark_after(
        &self,
        earlier: Option<JournalMark>,
    ) -> Result<Option<JournalMark>, StoreError> {
        if let Some(earlier) = earlier
            && !self.journal_has(&earlier).await?
        {
            return Ok(Some(earlier));
        }

        let last = last_row(&mut self.read().await?).await?;
        Ok(last.map(|row| JournalMark {
            number: row.number,
            digest: digest(row.jws()),
        }))
    }

    pub(crate) async fn journal_has(&self, mark: &JournalMark) -> Result<bool, StoreError> {
        let query = journal::table.find(mark.number).select(journal::jws);
        let jws: Option<LossyText> = self.read().await?.first(query).await?;
        Ok(jws.is_some_and(|jws| digest(&jws.0) == mark.digest))
    }
}
