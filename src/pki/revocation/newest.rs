//! The newest of the lists that have been seen, whether fetched, stored or read from a file.

use std::sync::Arc;

use parking_lot::Mutex;

use super::crl::Crl;
use super::signed_list::SignedList;
use crate::pki::Live;

/// What it holds does not depend on the order in which the lists arrive, so replicas come to hold the same.
#[derive(Debug)]
pub(super) struct NewestLists {
    lists: Live<Vec<Arc<SignedList>>>,
    /// Held while `lists` is changed. Readers do not wait for it.
    changing: Mutex<()>,
}

impl NewestLists {
    pub(super) fn new() -> Self {
        Self {
            lists: Live::new(Vec::new()),
            changing: Mutex::new(()),
        }
    }

    pub(super) fn get(&self) -> Arc<Vec<Arc<SignedList>>> {
        self.lists.get()
    }

    /// Takes a list in place of those that it replaces. False if a later one is known.
    pub(super) fn offer(&self, new: SignedList) -> bool {
        let _changing = self.changing.lock();
        let known = self.get();

        if known.iter().any(|list| list.is_successor_of(&new)) {
            return false;
        }
        let adds_nothing = |list: &Arc<SignedList>| list.name == new.name || list.replaces(&new);
        if !known.iter().any(adds_nothing) {
            let mut lists = known.to_vec();
            lists.retain(|list| !new.replaces(list));
            lists.push(Arc::new(new));
            self.lists.set(lists);
        }
        true
    }

    /// Takes those whose signer we have met. Gives the ones for which a later list is known.
    pub(super) fn offer_files(&self, crls: &[Arc<Crl>]) -> Vec<Arc<Crl>> {
        let mut older = Vec::new();
        for crl in crls {
            for signer in crl.known_signers() {
                if !self.offer(SignedList::new(crl.clone(), "", signer)) {
                    older.push(crl.clone());
                }
            }
        }
        older
    }
}
