//! What all steps of a negotiation share.

use std::sync::Arc;

use tokio::sync::Notify;

use super::cache::ContractCache;
use super::role::{Offer, Role};
use crate::adapters::peer_client::PeerClient;
use crate::adapters::store::{Actor, Author, Store};
use crate::logic::audit::CheckpointSigner;
use crate::logic::audit::journal::Journal;
use crate::standards::fsc::{PeerId, ServiceName};

/// This Peer as a party to contracts. Cheap to clone.
#[derive(Clone)]
pub(crate) struct Negotiator {
    pub(super) role: Arc<Role>,
    pub(super) client: PeerClient,
    pub(super) store: Store,
    pub(super) cache: ContractCache,
    /// Tells the job that empties the outbox that there is something new in it.
    pub(super) outbox_filled: Arc<Notify>,
    pub(super) journal: Journal,
    /// Who places our signatures.
    pub(super) actor: Actor,
}

impl Negotiator {
    pub(crate) fn new(role: Role, client: PeerClient, store: Store, cache: ContractCache) -> Self {
        Self {
            journal: Journal::new(CheckpointSigner::new(store.clone(), client.local().clone())),
            actor: Actor::Serve,
            role: Arc::new(role),
            client,
            store,
            cache,
            outbox_filled: Arc::default(),
        }
    }

    /// The journal names `actor` for what this one signs, and not `serve`.
    pub(crate) fn by(&self, actor: Actor) -> Self {
        Self {
            actor,
            ..self.clone()
        }
    }

    pub(super) fn author<'a>(&'a self, actor: &'a Actor) -> Author<'a> {
        Author {
            local: self.client.local(),
            actor,
        }
    }

    pub(crate) fn contract_cache(&self) -> &ContractCache {
        &self.cache
    }

    pub(crate) fn offer(&self, service: &ServiceName) -> Option<&Offer> {
        self.role.services.get(service)
    }

    pub(super) fn own_id(&self) -> &PeerId {
        &self.client.local().id
    }
}
