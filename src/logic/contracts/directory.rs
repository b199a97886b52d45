//! Finds other Peers and their Services, in what we know and in the Group's Directories.

use std::collections::BTreeMap;

use futures_util::future::join_all;

use super::negotiator::Negotiator;
use crate::adapters::peer_client::{ManagerClient, ManagerError};
use crate::adapters::store::{Actor, Author, StoreError};
use crate::standards::fsc::contract::{KnownPeer, ServiceListing};
use crate::standards::fsc::{self, Address, ErrorCode, PeerId, Refusal, ServiceName};
use crate::support::text::printable;

const MAX_NAME_CHARS: usize = 255;

/// What one Directory gives when it is asked for a list.
type Answer<T> = Result<Vec<T>, ManagerError>;

impl Negotiator {
    /// Stores where we are. Our own Manager lists us, and our own Outway finds our Services by this.
    pub(crate) async fn remember_self(&self) -> Result<(), StoreError> {
        let local = self.client.local();
        let own = KnownPeer {
            id: local.id.clone(),
            name: local.name.clone(),
            manager_address: self.role().address.clone(),
        };
        self.store_if_changed(own).await
    }

    /// Stores where another Peer is.
    pub(crate) async fn remember_peer(&self, peer: &KnownPeer) -> Result<(), StoreError> {
        // Only the configuration says where we are.
        if peer.id == *self.own_id() {
            return Ok(());
        }
        self.store_if_changed(peer.clone()).await
    }

    async fn store_if_changed(&self, mut peer: KnownPeer) -> Result<(), StoreError> {
        peer.name = printable(&peer.name).chars().take(MAX_NAME_CHARS).collect();

        let is_unchanged = self.cache.current().await?.peer(&peer.id) == Some(&peer);
        if is_unchanged {
            return Ok(());
        }

        let author = Author {
            local: self.client.local(),
            actor: &Actor::Serve,
        };
        self.store.remember_peer(&peer, author).await
    }

    /// A Peer's Manager, at the address that we know or else at the one that a Directory gives.
    pub(crate) async fn manager_of(&self, peer: &PeerId) -> Result<ManagerClient, Refusal> {
        // The configuration says where the Directories themselves are.
        for directory in self.other_directories() {
            if directory.peer() == peer {
                return Ok(directory);
            }
        }

        let snapshot = self.cache.current().await?;
        let address = match snapshot.peer(peer) {
            Some(known) => known.manager_address.clone(),
            None => self.look_up_manager(peer).await?,
        };
        Ok(self.client.manager(peer, &address))
    }

    /// Asks the Directories where a Peer's Manager is, and remembers the answer.
    pub(super) async fn look_up_manager(&self, id: &PeerId) -> Result<Address, Refusal> {
        let message = format!("no Directory knows the Manager of Peer {id}");
        let mut failure = Refusal::new(ErrorCode::NotFound, message);

        for answer in self.ask_directories_for_peers(Some(id)).await {
            match answer {
                Ok(peers) => {
                    if let Some(peer) = peers.into_iter().find(|peer| peer.id == *id) {
                        self.remember_peer(&peer).await?;
                        return Ok(peer.manager_address);
                    }
                }
                Err(error) => failure = manager_unreachable(error),
            }
        }
        Err(failure)
    }

    /// The Peers that we or our Directories know. Where they differ, a Directory's word counts.
    pub(crate) async fn all_peers(&self) -> Result<Vec<KnownPeer>, Refusal> {
        let known: Vec<_> = self.cache.current().await?.peers().cloned().collect();
        let listed = combine(self.ask_directories_for_peers(None).await)?;

        let mut by_id = BTreeMap::new();
        for peer in known.into_iter().chain(listed) {
            by_id.insert(peer.id.clone(), peer);
        }
        Ok(by_id.into_values().collect())
    }

    /// The Services that we or our Directories list: all, or those of one Peer.
    pub(crate) async fn all_services(
        &self,
        only: Option<&PeerId>,
    ) -> Result<Vec<ServiceListing>, Refusal> {
        let known = self.cache.current().await?.services(fsc::now());
        let listed = combine(self.ask_directories_for_services(only).await)?;

        let mut by_provider_and_name = BTreeMap::new();
        for listing in known.into_iter().chain(listed) {
            let provider = &listing.data.peer.id;
            if only.is_none_or(|wanted| wanted == provider) {
                let key = (provider.clone(), listing.data.name.clone());
                by_provider_and_name.insert(key, listing);
            }
        }
        Ok(by_provider_and_name.into_values().collect())
    }

    /// Makes sure that we know the provider's Manager, and gives the Peer on whose behalf the Service is published.
    pub(super) async fn locate_service(
        &self,
        provider: &PeerId,
        service: &ServiceName,
        given_manager: Option<&Address>,
    ) -> Result<Option<PeerId>, Refusal> {
        let mut listings = match given_manager {
            Some(address) => self.services_at_manager(provider, address).await?,
            None => self.services_in_directories(provider).await?,
        };
        let is_wanted = |listing: &ServiceListing| {
            listing.data.peer.id == *provider && listing.data.name == *service
        };

        // A Manager that is no Directory need not list its own Services.
        if given_manager.is_some() && !listings.iter().any(is_wanted) {
            match self.all_services(Some(provider)).await {
                Ok(listed) => listings = listed,
                Err(error) => tracing::warn!("the Service may have a delegator: {error}"),
            }
        }

        // A Service need not be published. One that is published in both ways is listed in only one.
        let listed = listings.into_iter().find(is_wanted);
        if let Some(delegator) = listed.and_then(|listing| listing.data.delegator) {
            return Ok(Some(delegator.peer_id));
        }
        let snapshot = self.cache.current().await?;
        Ok(snapshot.delegators_of(provider, service).pop().cloned())
    }

    /// Asks the provider itself, at an address that the operator gave, and remembers that address.
    async fn services_at_manager(
        &self,
        provider: &PeerId,
        address: &Address,
    ) -> Result<Vec<ServiceListing>, Refusal> {
        let manager_address = Address::of_peer(&address.to_string())
            .map_err(|error| Refusal::new(ErrorCode::InvalidParameter, error.to_string()))?;
        let manager = self.client.manager(provider, &manager_address);

        let peer = KnownPeer {
            id: provider.clone(),
            name: manager.peer_name().await.map_err(manager_unreachable)?,
            manager_address,
        };
        self.remember_peer(&peer).await?;

        let listings = manager.services(Some(provider)).await;
        listings.map_err(manager_unreachable)
    }

    async fn services_in_directories(
        &self,
        provider: &PeerId,
    ) -> Result<Vec<ServiceListing>, Refusal> {
        // Without its Manager, no contract could be delivered to the provider.
        self.manager_of(provider).await?;

        self.all_services(Some(provider)).await.map_err(|refusal| {
            let message = format!("{refusal}; or name the provider's Manager");
            Refusal::new(refusal.code(), message)
        })
    }

    /// All at once, so that a delivery stays within its lease however many of them hang.
    pub(super) async fn ask_directories_for_peers(
        &self,
        only: Option<&PeerId>,
    ) -> Vec<Answer<KnownPeer>> {
        let questions = self
            .other_directories()
            .map(|directory| async move { directory.peers(only).await });
        join_all(questions).await
    }

    async fn ask_directories_for_services(
        &self,
        only: Option<&PeerId>,
    ) -> Vec<Answer<ServiceListing>> {
        let questions = self
            .other_directories()
            .map(|directory| async move { directory.services(only).await });
        join_all(questions).await
    }

    /// The configured Directories, without this Peer if it is one itself.
    pub(super) fn other_directories(&self) -> impl Iterator<Item = ManagerClient> {
        let mut managers = Vec::new();
        for directory in &self.role().directories {
            if directory.peer_id != *self.own_id() {
                managers.push(self.client.manager(&directory.peer_id, &directory.address));
            }
        }
        managers.into_iter()
    }
}

/// Joins the lists of several Directories. One that answers is enough.
fn combine<T>(answers: Vec<Answer<T>>) -> Result<Vec<T>, Refusal> {
    let all_failed = answers.iter().all(Result::is_err);

    let mut combined = Vec::new();
    for answer in answers {
        match answer {
            Ok(list) => combined.extend(list),
            Err(error) if all_failed => return Err(manager_unreachable(error)),
            Err(error) => tracing::warn!("the list may be incomplete: {error}"),
        }
    }
    Ok(combined)
}

pub(super) fn manager_unreachable(error: ManagerError) -> Refusal {
    Refusal::new(ErrorCode::ManagerUnreachable, error.to_string())
}
