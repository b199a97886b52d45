//! Keeps the revocation lists in memory and those in the database the same.
//!
//! A process only adds lists, and deletes one only after it has stored the list that replaces it. So whatever the order
//! in which processes do this, the database never goes back.

use std::collections::HashSet;

use crate::adapters::store::{Store, StoreError, StoredList, report_unreadable};
use crate::pki::Revocations;
use crate::support::text::quoted;

/// No more are read from the database while this many are in memory.
const MAX_LISTS: usize = 1024;

pub(crate) struct StoredCrls {
    store: Store,
    /// The names of the good lists in the database that this process has read or written.
    stored: HashSet<String>,
    /// The names under which the database has something damaged, forged or abandoned.
    useless: HashSet<String>,
}

impl StoredCrls {
    pub(crate) fn new(store: Store) -> Self {
        Self {
            store,
            stored: HashSet::new(),
            useless: HashSet::new(),
        }
    }

    /// Puts the lists in force that others have stored.
    pub(crate) async fn read(&mut self, revocations: &Revocations) -> Result<(), StoreError> {
        let names = self.store.revocation_list_names().await?;

        // What is gone, as after a restore, is stored again by the next `write`.
        self.stored.retain(|name| names.whole.contains(name));
        self.useless.retain(|name| names.whole.contains(name));
        self.useless.extend(names.abandoned);

        for name in names.whole {
            let is_known = self.stored.contains(&name) || self.useless.contains(&name);
            if !is_known && revocations.newest().len() < MAX_LISTS {
                self.read_one(name, revocations).await?;
            }
        }
        Ok(())
    }

    /// Stores the lists that the last [`Self::read`] did not find, and deletes those that they replace.
    pub(crate) async fn write(&mut self, revocations: &Revocations) -> Result<(), StoreError> {
        // First, for a damaged list may have the name of a good one that is about to be stored.
        for name in self.useless.clone() {
            self.store.delete_revocation_list(&name).await?;
            self.useless.remove(&name);
        }

        let mut replaced = self.stored.clone();
        for list in revocations.newest().iter() {
            if !replaced.remove(&list.name) {
                self.store.add_revocation_list(list).await?;
                self.stored.insert(list.name.clone());
            }
        }

        for name in replaced {
            self.store.delete_revocation_list(&name).await?;
            self.stored.remove(&name);
        }
        Ok(())
    }

    async fn read_one(
        &mut self,
        name: String,
        revocations: &Revocations,
    ) -> Result<(), StoreError> {
        match self.store.revocation_list(&name).await? {
            StoredList::Good(list) => {
                revocations.add_stored(list);
                self.stored.insert(name);
            }
            StoredList::DamagedOrForged => {
                let row = format!("the stored revocation list {}", quoted(&name));
                report_unreadable("revocation_lists", row, "it is damaged or forged");
                self.useless.insert(name);
            }
            StoredList::Gone => {}
        }
        Ok(())
    }
}
