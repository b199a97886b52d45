//! Tells a suspension that stops nobody, which mostly is a typing error.
//!
//! It is only a warning. An Inway whose contracts another Manager keeps does not know a Peer before its first call.

use std::collections::{BTreeMap, BTreeSet};

use crate::adapters::store::{Store, StoreError, Suspension};
use crate::logic::contracts::ContractSnapshot;
use crate::standards::fsc::{PeerId, ServiceName};
use crate::support::text::{nearest, quoted};

const MAX_TYPING_ERRORS: usize = 3;

/// Who calls us, and what there is to call.
pub(super) struct KnownCallers {
    peers: BTreeSet<String>,
    services: BTreeSet<String>,
    /// By the name in lower case.
    ids: BTreeMap<String, String>,
}

impl KnownCallers {
    /// From the log and the contracts of `provider`, and the Services that its configuration offers.
    pub(super) async fn of(
        provider: &PeerId,
        store: &Store,
        contracts: &ContractSnapshot,
        offered: &[ServiceName],
    ) -> Result<Self, StoreError> {
        let logged = store.logged_callers().await?;
        let (mut peers, mut services): (BTreeSet<_>, BTreeSet<_>) = logged.into_iter().unzip();
        services.extend(offered.iter().map(ServiceName::to_string));

        let routes = contracts
            .contracts()
            .flat_map(|contract| contract.content.connections())
            .map(|connection| &connection.route)
            .filter(|route| route.destination().service_peer_id == *provider);
        for route in routes {
            let source = route.source();
            peers.insert(source.outway_peer_id.to_string());
            peers.extend(source.delegator_peer_id.iter().map(PeerId::to_string));
            services.insert(route.service_name().to_string());
        }

        let ids = contracts
            .peers()
            .map(|peer| (peer.name.to_lowercase(), peer.id.to_string()))
            .collect();
        Ok(Self {
            peers,
            services,
            ids,
        })
    }

    pub(super) fn doubts_about(&self, suspension: &Suspension) -> Vec<String> {
        let mut doubts = Vec::new();

        let peer = &suspension.peer_id;
        if !self.peers.contains(peer) {
            let meant = self.ids.get(&peer.to_lowercase()).unwrap_or(peer);
            doubts.push(format!(
                "Peer {} is unknown: no contract or record has it as a caller of ours{}",
                quoted(peer),
                suggestion(meant, &self.peers)
            ));
        }

        if let Some(service) = &suspension.service_name
            && !self.services.contains(service)
        {
            doubts.push(format!(
                "the Service {} is unknown: no setting, contract or record has it as ours{}",
                quoted(service),
                suggestion(service, &self.services)
            ));
        }
        doubts
    }
}

fn suggestion(typed: &str, known: &BTreeSet<String>) -> String {
    // A spreadsheet drops the zeros at the start of a Peer ID.
    let with_zeros = known
        .iter()
        .map(String::as_str)
        .find(|name| name.trim_start_matches('0') == typed.trim_start_matches('0'));
    let near = nearest(typed, known.iter().map(String::as_str))
        .filter(|&(_, edits)| edits <= MAX_TYPING_ERRORS)
        .map(|(name, _)| name);

    match with_zeros.or(near) {
        Some(name) => format!("; did you mean {}?", quoted(name)),
        None => String::new(),
    }
}
