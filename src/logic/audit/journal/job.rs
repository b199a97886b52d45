//! Opens the journal, and enters each log's first seal, and what is stored without the key: losses and revocation lists.

use std::collections::HashSet;
use std::time::Duration;

use super::reader::Journal;
use crate::adapters::store::{Act, Actor, Deed, Holding, Log, StoreError, StoredList};
use crate::support::jobs::{Job, JobError, JobName, Round};

const INTERVAL: Duration = Duration::from_secs(2);

pub(crate) struct KeepJournal {
    journal: Journal,
    /// The names of the losses, seals and revocation lists that need no further entry.
    entered: HashSet<String>,
}

impl KeepJournal {
    pub(crate) fn new(journal: Journal) -> Self {
        Self {
            journal,
            entered: HashSet::new(),
        }
    }

    /// So that a log whose seals have all been deleted cannot pass for one that never had any.
    async fn enter_first_seal(&mut self, log: Log) -> Result<(), StoreError> {
        let subject = log.subject_of_seals();
        if self.entered.contains(&subject) {
            return Ok(());
        }

        let store = self.journal.store();
        let traces = store.seal_traces(log).await?;
        if traces.is_in_journal {
            self.entered.insert(subject);
        } else if traces.latest.is_some() {
            let deed = Deed::new(Act::Guard, subject, "the log has been sealed");
            store.note(self.journal.author(&Actor::Serve), deed).await?;
        }
        Ok(())
    }

    /// So that a stored list cannot be deleted or damaged unnoticed. Its successors need no entry.
    async fn enter_revocation_list(&mut self, name: String) -> Result<(), StoreError> {
        if self.entered.contains(&name) {
            return Ok(());
        }

        let store = self.journal.store();
        if let StoredList::Good(list) = store.revocation_list(&name).await? {
            let holding = Holding::revocation_list(&list);
            let entries = self
                .journal
                .entries_about(Holding::REVOCATION_LISTS)
                .await?;
            let mut newest_first = entries.iter().rev();
            let held = newest_first.find_map(|entry| entry.deed.sets.get(holding.name()));

            if held.is_none_or(Option::is_none) {
                let mut deed = Deed::new(Act::Guard, Holding::REVOCATION_LISTS, holding.name());
                deed.set(holding);
                store.note(self.journal.author(&Actor::Serve), deed).await?;
            }
            self.entered.insert(name);
        }
        Ok(())
    }
}

impl Job for KeepJournal {
    fn name(&self) -> JobName {
        JobName::new("journal")
    }

    async fn round(&mut self) -> Result<Round, JobError> {
        let store = self.journal.store();
        let author = self.journal.author(&Actor::Serve);
        store.open_journal(author).await?;

        for log in Log::BOTH {
            for loss in store.undeclared_losses(log).await? {
                let holding = Holding::loss(log.name(), loss.position, loss.noticed_at, false);
                let name = holding.name().to_owned();
                if self.entered.contains(&name) {
                    continue;
                }

                let entries = self.journal.entries_about(log.name()).await?;
                if !entries
                    .iter()
                    .any(|entry| entry.deed.sets.contains_key(&name))
                {
                    let mut deed = Deed::new(Act::Loss, log.name(), &name);
                    deed.set(holding);
                    store.note_loss(author, log, loss.position, deed).await?;
                }
                self.entered.insert(name);
            }
        }

        for log in Log::BOTH {
            self.enter_first_seal(log).await?;
        }

        let lists = self.journal.store().revocation_list_names().await?;
        for name in lists.whole {
            self.enter_revocation_list(name).await?;
        }
        Ok(Round::Succeeded)
    }

    async fn pause(&mut self) {
        tokio::time::sleep(INTERVAL).await;
    }
}
