//! Negotiating contracts with other Peers, and knowing which are in force.

mod book;
mod courier;
mod directory;
mod ledger;
mod receive;
mod sign;
mod summary;

use std::collections::BTreeMap;
use std::sync::Arc;

pub(crate) use book::{Book, NOTICE_DAYS};
pub(crate) use ledger::Ledger;
pub(crate) use receive::Received;
pub(crate) use sign::{ConnectionRequest, PublicationRequest};
pub(crate) use summary::Summary;
use tokio::sync::Notify;

use crate::fsc::contract::ServiceProtocol;
use crate::fsc::{Address, PeerId, ServiceName};
use crate::peer_client::PeerClient;
use crate::store::Store;

/// This Peer as a party to contracts. Cheap to clone.
#[derive(Clone)]
pub(crate) struct Negotiator {
    role: Arc<Role>,
    client: PeerClient,
    store: Store,
    ledger: Ledger,
    /// Wakes the courier.
    queued: Arc<Notify>,
}

/// What the configuration says about this Peer's place in the Group.
pub(crate) struct Role {
    /// Of our own Manager.
    pub(crate) address: Address,
    pub(crate) directories: Vec<(PeerId, Address)>,
    pub(crate) is_directory: bool,
    pub(crate) accepts_publications: bool,
    pub(crate) services: BTreeMap<ServiceName, Offer>,
}

/// A Service of this Peer.
pub(crate) struct Offer {
    pub(crate) inway: Address,
    pub(crate) protocol: ServiceProtocol,
}

impl Negotiator {
    pub(crate) fn new(role: Role, client: PeerClient, store: Store, ledger: Ledger) -> Self {
        Self { role: Arc::new(role), client, store, ledger, queued: Arc::default() }
    }

    pub(crate) fn ledger(&self) -> &Ledger {
        &self.ledger
    }

    pub(crate) fn offer(&self, service: &ServiceName) -> Option<&Offer> {
        self.role.services.get(service)
    }

    fn own_id(&self) -> &PeerId {
        &self.client.local().id
    }
}
