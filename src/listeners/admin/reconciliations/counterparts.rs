//! The Peers that we can reconcile with, and where their Managers are.

use std::collections::BTreeSet;

use super::reconciler::Reconciler;
use crate::adapters::peer_client::ManagerClient;
use crate::adapters::store::StoreError;
use crate::standards::fsc::{ErrorCode, PeerId, Refusal};

impl Reconciler {
    /// The Peers at the other end of a call in our log, or that a contract or the configuration names.
    pub(crate) async fn counterparts(&self) -> Result<BTreeSet<PeerId>, StoreError> {
        let own_id = &self.client.local().id;
        let snapshot = self.contract_cache.recent().clone();

        let mut peers = self.store.route_names().await?.counterparts;

        let concluded = snapshot
            .contracts()
            .filter(|contract| contract.waiting_for().next().is_none());
        for grant in concluded.flat_map(|contract| contract.content.connections()) {
            let caller = &grant.route.source().outway_peer_id;
            let provider = &grant.route.destination().service_peer_id;
            // A delegator is a party to the contract too, but its log has no half of these calls.
            if caller == own_id || provider == own_id {
                peers.insert(caller.clone());
                peers.insert(provider.clone());
            }
        }

        peers.extend(self.managers.get().keys().cloned());
        peers.remove(own_id);
        Ok(peers)
    }

    /// A Peer's Manager, where the configuration says that it is, or else where our own Manager knows it to be.
    pub(crate) async fn manager_of(&self, peer: &PeerId) -> Result<ManagerClient, Refusal> {
        if let Some(address) = self.managers.get().get(peer) {
            return Ok(self.client.manager(peer, address));
        }

        let Some(negotiator) = &self.negotiator else {
            return Err(unknown_manager(peer));
        };
        match negotiator.manager_of(peer).await {
            Err(refusal) if refusal.code() == ErrorCode::NotFound => Err(unknown_manager(peer)),
            outcome => outcome,
        }
    }
}

fn unknown_manager(peer: &PeerId) -> Refusal {
    let message = format!("the Manager of Peer {peer} is not known; add it to `admin.managers`");
    Refusal::new(ErrorCode::NotFound, message)
}
