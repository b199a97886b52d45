//! Reads one Peer's list of contracts, takes over what we lack, and sends again what it lacks.

use super::resend::Held;
use super::signer_keys::SignerKeys;
use crate::adapters::peer_client::{ContractPage, ManagerClient, ManagerError};
use crate::adapters::store::{Partner, StoreError};
use crate::logic::contracts::negotiator::Negotiator;
use crate::standards::fsc::contract::KnownPeer;
use crate::standards::fsc::{Address, ErrorCode, Refusal};

/// The most pages that are read of one list.
const MAX_PAGES: usize = 200;
/// The most problems with one list that are kept for the operator.
const MAX_PROBLEMS: usize = 3;

/// Why a list was not read to its end.
pub(super) struct Unheard {
    pub(super) reason: String,
    pub(super) is_transient: bool,
}

/// A Manager that has answered, with the first page of its list.
struct Reached {
    manager: ManagerClient,
    address: Address,
    page: ContractPage,
}

impl Negotiator {
    /// Gives what could not be taken over or sent again.
    pub(super) async fn compare_with(&self, partner: &Partner) -> Result<Vec<String>, Unheard> {
        let Reached {
            manager,
            address,
            mut page,
        } = self.reach(partner).await?;

        let mut keys = SignerKeys::new(self, &manager);
        let mut held = Held::default();
        let mut problems = Vec::new();

        for _ in 0..MAX_PAGES {
            let snapshot = self.cache.current().await?;

            // What is not a contract to us could not have been submitted either.
            for listed in page.contracts.iter().flatten() {
                match self.learn(&snapshot, listed, &mut keys).await {
                    Ok(()) => {}
                    Err(refusal) if refusal.code() == ErrorCode::Unavailable => {
                        return Err(refusal.into());
                    }
                    Err(refusal) if problems.len() < MAX_PROBLEMS => {
                        problems.push(format!("contract {}: {refusal}", listed.content.hash));
                    }
                    Err(_) => {}
                }
            }

            let snapshot = self.cache.current().await?;
            held.note(&snapshot, &page, self.own_id());

            let Some(cursor) = page.next_cursor else {
                if !held.is_empty() {
                    self.remember_manager(&manager, address).await?;
                }
                problems.extend(self.resend(&held, &mut keys, page.time).await?);
                problems.truncate(MAX_PROBLEMS);
                return Ok(problems);
            };
            page = manager.contracts(&cursor).await?;
        }

        let problem = format!("its list of contracts has more than {MAX_PAGES} pages");
        Err(manager.unusable(problem).into())
    }

    /// Tries each address that we have, for the one in a backup may be out of date.
    async fn reach(&self, partner: &Partner) -> Result<Reached, Unheard> {
        let id = &partner.id;
        let snapshot = self.cache.current().await?;

        let role = self.role();
        let mut directories = role.directories.iter();
        let as_directory = directories.find(|directory| directory.peer_id == *id);

        let mut addresses = Vec::new();
        addresses.extend(as_directory.map(|directory| &directory.address));
        addresses.extend(snapshot.peer(id).map(|peer| &peer.manager_address));
        addresses.extend(&partner.listed_address);
        addresses.dedup();

        let mut failure = Unheard {
            reason: format!("no Directory knows the Manager of Peer {id}"),
            is_transient: true,
        };
        for address in addresses {
            let manager = self.client.manager(id, address);
            match manager.contracts("").await {
                Ok(page) => {
                    return Ok(Reached {
                        manager,
                        address: address.clone(),
                        page,
                    });
                }
                Err(error) => failure = error.into(),
            }
        }
        Err(failure)
    }

    /// Calls and deliveries need to know where a partner is.
    async fn remember_manager(
        &self,
        manager: &ManagerClient,
        manager_address: Address,
    ) -> Result<(), StoreError> {
        let id = manager.peer().clone();
        if self.cache.current().await?.peer(&id).is_some() {
            return Ok(());
        }

        let name = manager.peer_name().await;
        let peer = KnownPeer {
            name: name.unwrap_or_else(|_| id.to_string()),
            id,
            manager_address,
        };
        self.remember_peer(&peer).await
    }
}

impl From<ManagerError> for Unheard {
    fn from(error: ManagerError) -> Self {
        Self {
            reason: error.to_string(),
            is_transient: error.is_transient(),
        }
    }
}

impl From<StoreError> for Unheard {
    fn from(error: StoreError) -> Self {
        Refusal::from(error).into()
    }
}

/// For what fails on our own side.
impl From<Refusal> for Unheard {
    fn from(refusal: Refusal) -> Self {
        Self {
            reason: refusal.detail().map_or(refusal.to_string(), str::to_owned),
            is_transient: true,
        }
    }
}
