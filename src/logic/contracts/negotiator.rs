//! What all steps of a negotiation share.

use std::sync::Arc;

use tokio::sync::{Notify, watch};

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
    role: watch::Sender<Arc<Role>>,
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
            role: watch::Sender::new(Arc::new(role)),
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

    pub(crate) fn offer(&self, service: &ServiceName) -> Option<Offer> {
        self.role().services.get(service).cloned()
    }

    /// Replaces the role, for all clones.
    pub(crate) fn set_role(&self, role: Role) {
        self.role.send_if_modified(|current| {
            let names_others = !current.names_same_managers(&role);
            *current = Arc::new(role);
            names_others
        });
    }

    pub(super) fn role(&self) -> Arc<Role> {
        self.role.borrow().clone()
    }

    /// Changes when the role names other Directories or Managers.
    pub(super) fn new_managers(&self) -> watch::Receiver<Arc<Role>> {
        self.role.subscribe()
    }

    pub(super) fn own_id(&self) -> &PeerId {
        &self.client.local().id
    }
}
