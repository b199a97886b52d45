//! Finds the Peers that may hold a contract with us, also those that a backup did not know yet.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::Duration;

use tokio::sync::watch;

use crate::adapters::store::{AT_ONCE, Partner, StoreError};
use crate::logic::contracts::backoff::seconds_until_retry;
use crate::logic::contracts::negotiator::Negotiator;
use crate::logic::contracts::role::Role;
use crate::standards::fsc::contract::Contract;
use crate::standards::fsc::{self, Address, PeerId};
use crate::support::jobs::{Job, JobError, JobName, Round};

const INTERVAL_SECONDS: i64 = 60 * 60;
/// The wait for a Directory that is down doubles up to this.
const LONGEST_RETRY_SECONDS: i64 = 150;
/// The most Peers that are asked only because a Directory lists them.
const MAX_LISTED_PEERS: usize = 10_000;
/// A grant in the configuration works without its contract, so its Manager is left to the first calls for a while.
const NEW_GRANT_DELAY_SECONDS: i64 = 60;

type PartnersById = BTreeMap<PeerId, Partner>;

/// Fills the list of Peers to ask: at the start, when the database has gone back, when the settings name
/// other Managers, and every hour.
pub(crate) struct FindPartners {
    negotiator: Negotiator,
    setbacks: watch::Receiver<()>,
    new_managers: watch::Receiver<Arc<Role>>,
    /// The rounds in a row that were not complete.
    failures: i64,
}

impl FindPartners {
    pub(crate) fn new(negotiator: Negotiator) -> Self {
        Self {
            setbacks: negotiator.cache.setbacks(),
            new_managers: negotiator.new_managers(),
            negotiator,
            failures: 0,
        }
    }
}

impl Job for FindPartners {
    fn name(&self) -> JobName {
        JobName::new("catch_up").part("find")
    }

    async fn round(&mut self) -> Result<Round, JobError> {
        self.failures += 1;

        let is_complete = self.negotiator.find_partners().await?;
        if is_complete {
            self.failures = 0;
        }
        Ok(Round::succeeded_if(is_complete))
    }

    async fn pause(&mut self) {
        let seconds = match self.failures {
            0 => INTERVAL_SECONDS,
            failures => seconds_until_retry(failures - 1, LONGEST_RETRY_SECONDS),
        };
        let wait = Duration::from_secs(seconds.unsigned_abs());
        tokio::select! {
            () = tokio::time::sleep(wait) => {}
            _ = self.setbacks.changed() => {}
            _ = self.new_managers.changed() => {}
        }
    }
}

impl Negotiator {
    /// False if a Directory did not answer. The job that announces us there counts that failure.
    async fn find_partners(&self) -> Result<bool, StoreError> {
        // A restore under a running process takes these away too.
        let credential = self.client.local().credential.get();
        self.store.remember_certificate(credential.chain()).await?;
        self.remember_self().await?;

        // Those that we know come first, so that a Directory that hangs does not delay them.
        let mut found = self.known_partners().await?;
        self.enlist(&found).await?;

        let mut is_complete = true;
        for answer in self.ask_directories_for_peers(None).await {
            let Ok(listed) = answer else {
                is_complete = false;
                continue;
            };
            for peer in listed.into_iter().take(MAX_LISTED_PEERS) {
                let partner = entry(&mut found, &peer.id);
                partner.listed_address = Some(peer.manager_address);
                partner.due = AT_ONCE;
            }
        }

        // Without an address, a Peer in the log cannot be asked. Other software may keep our contracts with it.
        for id in self.store.route_names().await?.peers {
            if let Some(partner) = found.get_mut(&id) {
                partner.has_dealings = true;
            }
        }

        found.remove(self.own_id());
        self.enlist(&found).await?;
        if is_complete {
            self.demote_or_forget_others(&found).await?;
        }
        Ok(is_complete)
    }

    /// The Peers that the configuration and the database name.
    async fn known_partners(&self) -> Result<PartnersById, StoreError> {
        let snapshot = self.cache.current().await?;
        let mut found = PartnersById::new();

        for (id, address) in &self.role().grant_managers {
            let partner = entry(&mut found, id);
            partner.listed_address = Some(address.clone());
            partner.due = fsc::now() + NEW_GRANT_DELAY_SECONDS;
        }
        for (id, address) in &self.role().other_managers {
            let partner = entry(&mut found, id);
            partner.listed_address = Some(address.clone());
            partner.due = AT_ONCE;
        }
        for directory in &self.role().directories {
            entry(&mut found, &directory.peer_id).due = AT_ONCE;
        }
        for peer in snapshot.peers() {
            entry(&mut found, &peer.id).due = AT_ONCE;
        }

        let running = snapshot.contracts().filter(|contract| is_running(contract));
        let parties: BTreeSet<_> = running.flat_map(|one| &one.content.peers).collect();
        for id in parties {
            let partner = entry(&mut found, id);
            partner.has_dealings = true;
            partner.due = AT_ONCE;
        }

        found.remove(self.own_id());
        Ok(found)
    }

    /// Writes only what is news. It takes nothing away, for `found` may not be complete.
    async fn enlist(&self, found: &PartnersById) -> Result<(), StoreError> {
        let stored = self.store.partners().await?;
        let stored: BTreeMap<_, _> = stored.iter().map(|row| (&row.id, row)).collect();

        for partner in found.values() {
            let mut partner = partner.clone();

            if let Some(known) = stored.get(&partner.id) {
                partner.has_dealings |= known.has_dealings;
                partner.listed_address = partner.listed_address.or(known.listed_address.clone());

                if partner.has_dealings == known.has_dealings
                    && partner.listed_address == known.listed_address
                {
                    continue;
                }

                // A new partner must not sit out the long wait of a stranger.
                if partner.has_dealings && !known.has_dealings {
                    self.make_due(known).await?;
                }
            }
            self.store.enlist_partner(&partner).await?;
        }
        Ok(())
    }

    async fn demote_or_forget_others(&self, found: &PartnersById) -> Result<(), StoreError> {
        // A Peer may have announced itself since the search began.
        let snapshot = self.cache.current().await?;

        for stored in self.store.partners().await? {
            match found.get(&stored.id) {
                Some(partner) if stored.has_dealings && !partner.has_dealings => {
                    self.store.enlist_partner(partner).await?;
                }
                None if snapshot.peer(&stored.id).is_none() => {
                    self.store.forget_partner(&stored.id).await?;
                }
                _ => {}
            }
        }
        Ok(())
    }

    /// A Peer announces itself when it starts, so it may be back from an outage, or from a restore of its own.
    pub(crate) async fn ask_soon(&self, id: &PeerId, address: &Address) -> Result<(), StoreError> {
        if id == self.own_id() {
            return Ok(());
        }

        let Some(known) = self.store.partner(id).await? else {
            let mut partner = Partner::new(id.clone());
            partner.listed_address = Some(address.clone());
            return self.store.enlist_partner(&partner).await;
        };

        // To a Directory, each Peer announces itself every few minutes, which is no news.
        let is_routine = self.role().is_directory && known.heard;
        if !is_routine {
            self.make_due(&known).await?;
        }
        Ok(())
    }

    async fn make_due(&self, partner: &Partner) -> Result<(), StoreError> {
        if partner.due != AT_ONCE {
            let sooner = Partner {
                due: AT_ONCE,
                ..partner.clone()
            };
            self.store.update_partner(partner, &sooner).await?;
        }
        Ok(())
    }
}

fn entry<'a>(found: &'a mut PartnersById, id: &PeerId) -> &'a mut Partner {
    found
        .entry(id.clone())
        .or_insert_with(|| Partner::new(id.clone()))
}

/// Also one that has been revoked or rejected, for its other Peers may lose that signature.
fn is_running(contract: &Contract) -> bool {
    contract.content.not_after > fsc::now()
}
