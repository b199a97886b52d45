//! Tells apart the calls that share a Transaction ID. A client chooses the ID, and a chain of calls passes it on.

use std::fmt;

use crate::logic::audit::proofs::ProvedRecord;
use crate::standards::fsc::{Destination, GrantHash, PeerId, Record, Route, ServiceName, Source};

/// Who called whom, and under which grant.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Call {
    pub(super) grant: GrantHash,
    service: ServiceName,
    source: Source,
    destination: Destination,
}

/// Which of the calls under one ID is meant.
#[derive(Clone, Default)]
pub(crate) struct Choice {
    /// Each has a part in the call. They are also asked for it, if our own log does not have it.
    pub(crate) peers: Vec<PeerId>,
    /// The hash of its grant, or the start of that.
    pub(crate) grant: Option<String>,
}

impl Call {
    pub(super) fn of(route: &Route) -> Self {
        Self {
            grant: route.grant_hash().clone(),
            service: route.service_name().clone(),
            source: route.source().clone(),
            destination: route.destination().clone(),
        }
    }

    /// Each once, in the order of their first records.
    pub(super) fn all_in<'a>(records: impl IntoIterator<Item = &'a Record>) -> Vec<Self> {
        let mut calls = Vec::new();
        for record in records {
            let call = Self::of(&record.route);
            if !calls.contains(&call) {
                calls.push(call);
            }
        }
        calls
    }

    /// The two Peers that log it: the caller, and then the provider.
    pub(crate) fn ends(&self) -> [&PeerId; 2] {
        [
            &self.source.outway_peer_id,
            &self.destination.service_peer_id,
        ]
    }

    pub(super) fn involves(&self, peer: &PeerId) -> bool {
        self.ends().contains(&peer)
            || self.source.delegator_peer_id.as_ref() == Some(peer)
            || self.destination.delegator_peer_id.as_ref() == Some(peer)
    }

    pub(super) fn fits(&self, choice: &Choice) -> bool {
        let grant = choice.grant.as_deref().unwrap_or_default();
        self.grant.as_str().starts_with(grant) && choice.peers.iter().all(|p| self.involves(p))
    }
}

impl fmt::Display for Call {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let on_behalf_of = |delegator: &Option<PeerId>| match delegator {
            Some(delegator) => format!(" (on behalf of Peer {delegator})"),
            None => String::new(),
        };
        let [caller, provider] = self.ends();

        write!(
            f,
            "Peer {caller}{} called the Service \"{}\" of Peer {provider}{} under grant {}",
            on_behalf_of(&self.source.delegator_peer_id),
            self.service,
            on_behalf_of(&self.destination.delegator_peer_id),
            self.grant
        )
    }
}

/// Through its text, for only that reader takes every member name in `additional_data`.
pub(super) fn record_in(proved: &ProvedRecord) -> Result<Record, String> {
    serde_json::from_str(&proved.record.to_string())
        .map_err(|error| format!("a record cannot be read: {error}"))
}
