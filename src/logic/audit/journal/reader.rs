//! Tells this Peer's entries from anything else that the table may hold.

use crate::adapters::store::{
    Act, Actor, Author, Holding, JournalEntry, JournalQuery, JournalRow, Store, StoreError,
};
use crate::logic::audit::signer::CheckpointSigner;
use crate::standards::fsc::Order;

/// Cheap to clone.
#[derive(Clone)]
pub(crate) struct Journal {
    pub(super) signer: CheckpointSigner,
}

/// A row, with its entry or the reason why it is not ours.
pub(super) struct OpenedRow {
    pub(super) row: JournalRow,
    pub(super) entry: Result<JournalEntry, String>,
}

pub(super) const ROWS_AT_ONCE: usize = 500;

impl Journal {
    /// Of its tree, and of its member in a file from `kerfstok checkpoint`.
    pub(crate) const NAME: &str = "journal";

    pub(crate) fn new(signer: CheckpointSigner) -> Self {
        Self { signer }
    }

    pub(super) fn store(&self) -> &Store {
        self.signer.store()
    }

    pub(super) fn author<'a>(&'a self, actor: &'a Actor) -> Author<'a> {
        self.signer.author(actor)
    }

    /// Who accepted this contract for us, and when: the first entry that says so, or else the opening one.
    ///
    /// `None` if our acceptance was only learnt from another Peer, however often it was renewed since.
    pub(crate) async fn our_acceptance(
        &self,
        hash: &str,
    ) -> Result<Option<JournalEntry>, StoreError> {
        self.store()
            .open_journal(self.author(&Actor::Serve))
            .await?;
        let ours = Holding::name_of_signature(hash, "accept", self.signer.local().id.as_str());

        let mut entries = self.entries_about(hash).await?.into_iter();
        Ok(entries.find(|JournalEntry { deed, .. }| {
            matches!(deed.act, Act::Open | Act::Propose | Act::Accept)
                && deed.sets.contains_key(&ours)
        }))
    }

    /// When the first entry was signed, in Unix seconds. `None` if it is missing or not ours.
    pub(crate) async fn began_at(&self) -> Result<Option<i64>, StoreError> {
        self.store()
            .open_journal(self.author(&Actor::Serve))
            .await?;

        let mut query = Self::from_the_start();
        query.limit = 1;
        let rows = self.next_rows(&mut query).await?.unwrap_or_default();

        let mut entries = rows.into_iter().filter_map(|opened| opened.entry.ok());
        Ok(entries
            .find(|entry| entry.number == 1)
            .map(|entry| entry.iat))
    }

    /// Those that we signed, oldest first.
    pub(crate) async fn entries_about(
        &self,
        subject: &str,
    ) -> Result<Vec<JournalEntry>, StoreError> {
        let mut query = Self::from_the_start();
        query.subject = Some(subject.to_owned());

        let mut entries = Vec::new();
        while let Some(rows) = self.next_rows(&mut query).await? {
            entries.extend(rows.into_iter().filter_map(|opened| opened.entry.ok()));
        }
        Ok(entries)
    }

    pub(super) fn from_the_start() -> JournalQuery {
        JournalQuery {
            order: Order::Ascending,
            limit: ROWS_AT_ONCE,
            ..JournalQuery::default()
        }
    }

    /// Moves the query's cursor on. `None` at the end.
    pub(super) async fn next_rows(
        &self,
        query: &mut JournalQuery,
    ) -> Result<Option<Vec<OpenedRow>>, StoreError> {
        let rows = self.store().journal_rows(query).await?;
        let Some(last) = rows.last() else {
            return Ok(None);
        };
        query.cursor = Some(last.number);

        let mut opened = Vec::new();
        for row in rows {
            self.signer.learn_certificate_of(row.jws()).await?;
            let entry = self.open(&row);
            opened.push(OpenedRow { row, entry });
            tokio::task::coop::consume_budget().await;
        }
        Ok(Some(opened))
    }

    fn open(&self, row: &JournalRow) -> Result<JournalEntry, String> {
        let entry = JournalEntry::claimed(row.jws())?;

        let local = self.signer.local();
        if entry.iss != local.id || entry.gid != local.group {
            return Err("it is of another Peer or Group".into());
        }
        self.signer.require_own_signature(row.jws(), entry.iat)?;

        if (entry.number, entry.iat, &*entry.deed.subject) != (row.number, row.at, row.subject()) {
            return Err("its number, time or subject is not the one that was signed".into());
        }
        Ok(entry)
    }
}
