//! All contracts and known Peers at one moment, in memory.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use foldhash::HashMap;

use crate::adapters::store::{
    ContractChanges, ContractVersion, StoredBody, StoredContract, StoredPeer,
};
use crate::pki::Certificate;
use crate::standards::fsc::contract::{
    Connection, Contract, ContractState, Delegator, Grant, KnownPeer, ListedService, Publication,
    ServiceListing, SignatureType, Signatures,
};
use crate::standards::fsc::{self, ErrorCode, GrantHash, PeerId, Refusal, Route, ServiceName};
use crate::support::text::quoted;

/// How many days ahead the end of a contract is worth a warning.
pub(crate) const NOTICE_DAYS: i64 = 30;
const NOTICE_SECONDS: i64 = NOTICE_DAYS * 24 * 60 * 60;

#[derive(Clone, Default)]
pub(crate) struct ContractSnapshot {
    /// The last change in the database that is in here.
    pub(super) version: Arc<ContractVersion>,
    /// By the hash of their content.
    contracts: BTreeMap<String, Arc<Contract>>,
    /// The Peer that first brought each contract, by the same hash.
    senders: HashMap<String, PeerId>,
    by_grant: HashMap<GrantHash, Arc<Contract>>,
    /// The connection grants, by provider and Service.
    by_service: HashMap<PeerId, HashMap<ServiceName, Vec<GrantHash>>>,
    /// The hashes of the contracts that publish a Service on behalf of a delegator.
    delegated_publications: BTreeSet<String>,
    peers: BTreeMap<PeerId, KnownPeer>,
    /// The signatures on the contracts whose content cannot be read, by their hash.
    without_content: HashMap<String, Signatures>,
    /// What cannot be read, by the hash of the contract or the ID of the Peer.
    problems: BTreeMap<String, Vec<String>>,
}

impl ContractSnapshot {
    pub(super) fn with_changes(&self, changes: ContractChanges) -> Self {
        let mut changed = if changes.went_back {
            Self::default()
        } else {
            self.clone()
        };

        for contract in changes.contracts {
            changed.apply_contract(contract);
        }
        for peer in changes.peers {
            changed.apply_peer(peer);
        }

        changed.version = Arc::new(changes.version);
        changed
    }

    /// Whether `changes` show that the database has lost something that is in here.
    pub(super) fn is_ahead_of(&self, changes: &ContractChanges) -> bool {
        // A contract that went back and then got another signature has a new version, like any that has changed.
        let has_lost_a_signature =
            |stored: &StoredContract| match (&stored.body, self.contract(&stored.hash)) {
                (StoredBody::Whole(now), Some(before)) => !has_all_signatures_of(now, before),
                _ => false,
            };
        changes.went_back || changes.contracts.iter().any(has_lost_a_signature)
    }

    fn apply_contract(&mut self, stored: StoredContract) {
        let hash = stored.hash;

        match stored.body {
            StoredBody::Whole(contract) => {
                self.without_content.remove(&hash);
                self.insert(Arc::from(contract));
            }
            StoredBody::OnlySignatures(signatures) => {
                self.remove(&hash);
                self.without_content.insert(hash.clone(), signatures);
            }
        }

        if let Some(sender) = stored.sender {
            self.senders.insert(hash.clone(), sender);
        }
        if stored.problems.is_empty() {
            self.problems.remove(&hash);
        } else {
            self.problems.insert(hash, stored.problems);
        }
    }

    fn apply_peer(&mut self, stored: StoredPeer) {
        match stored.peer {
            Ok(peer) => {
                self.problems.remove(&stored.id);
                self.peers.insert(peer.id.clone(), peer);
            }
            Err(problem) => {
                self.problems.insert(stored.id, vec![problem]);
            }
        }
    }

    /// Adds a contract, or replaces one whose signatures have changed.
    fn insert(&mut self, contract: Arc<Contract>) {
        let content = &contract.content;
        for grant in &content.grants {
            self.by_grant.insert(grant.hash().clone(), contract.clone());
        }

        let is_new = !self.contracts.contains_key(&content.hash);
        if is_new {
            for connection in content.connections() {
                self.index_by_service(&connection.route);
            }
        }

        let is_delegated = |one: &Publication| one.provider.delegator_peer_id.is_some();
        if content.publications().any(is_delegated) {
            self.delegated_publications.insert(content.hash.clone());
        }

        self.contracts.insert(content.hash.clone(), contract);
    }

    fn remove(&mut self, hash: &str) {
        if self.contracts.remove(hash).is_none() {
            return;
        }

        self.by_grant
            .retain(|_, contract| contract.content.hash != hash);
        for grants in self.by_service.values_mut().flat_map(HashMap::values_mut) {
            grants.retain(|grant| self.by_grant.contains_key(grant));
        }
    }

    fn index_by_service(&mut self, route: &Route) {
        let provider = route.destination().service_peer_id.clone();
        let services = self.by_service.entry(provider).or_default();
        let grants = services.entry(route.service_name().clone()).or_default();
        grants.push(route.grant_hash().clone());
    }

    pub(crate) fn contracts(&self) -> impl Iterator<Item = &Contract> {
        self.contracts.values().map(Arc::as_ref)
    }

    fn valid_at(&self, time: i64) -> impl Iterator<Item = &Contract> {
        self.contracts()
            .filter(move |contract| contract.state(time) == ContractState::Valid)
    }

    pub(crate) fn contract(&self, hash: &str) -> Option<&Contract> {
        self.contracts.get(hash).map(Arc::as_ref)
    }

    /// By our own clock.
    pub(crate) fn has_expired(&self, hash: &str) -> bool {
        self.contract(hash)
            .is_some_and(|contract| contract.content.not_after <= fsc::now())
    }

    /// What is wrong with each row that cannot be read.
    pub(crate) fn unreadable(&self) -> Vec<String> {
        self.problems.values().flatten().cloned().collect()
    }

    /// Whether this Peer has signed a contract that has been ended, and whose grants cannot be read.
    pub(crate) fn has_unreadable_ended_contract(&self, peer: &PeerId) -> bool {
        self.without_content
            .values()
            .any(|signatures| signatures.has_ending() && signatures.has_any_of(peer))
    }

    /// The Peer that first brought a contract.
    pub(super) fn sender(&self, contract: &Contract) -> Option<&PeerId> {
        self.senders.get(&contract.content.hash)
    }

    /// The one contract whose hash, or that of a grant in it, starts so. The `$1$1$` in front may be left out.
    pub(super) fn find_by_prefix(&self, prefix: &str) -> Result<&Contract, Refusal> {
        let found: Vec<_> = self
            .contracts()
            .filter(|contract| has_hash_with_prefix(contract, prefix))
            .collect();

        let prefix = quoted(prefix);
        match found[..] {
            [contract] => Ok(contract),
            [] => {
                let message = format!("no contract's hash starts with {prefix}");
                Err(Refusal::new(ErrorCode::NotFound, message))
            }
            _ => {
                let count = found.len();
                let message = format!("{prefix} fits {count} contracts; give more of the hash");
                Err(Refusal::new(ErrorCode::InvalidParameter, message))
            }
        }
    }

    /// The connection grant with this hash, and the contract that it is in.
    pub(crate) fn connection(&self, grant_hash: &str) -> Option<(&Contract, &Connection)> {
        let contract = self.by_grant.get(grant_hash)?;
        let connection = contract
            .content
            .connections()
            .find(|connection| connection.route.grant_hash().as_str() == grant_hash)?;
        Some((contract, connection))
    }

    /// A copy of the contract with this connection grant, whatever its state.
    pub(crate) fn contract_with(&self, grant: &GrantHash) -> Option<Contract> {
        let (contract, _) = self.connection(grant.as_str())?;
        Some(contract.clone())
    }

    /// The connection grants for a Service, whatever the state of their contracts.
    pub(crate) fn connections_to(
        &self,
        provider: &str,
        service: &str,
    ) -> impl Iterator<Item = (&Contract, &Connection)> {
        let services = self.by_service.get(provider);
        let grant_hashes = match services.and_then(|services| services.get(service)) {
            Some(hashes) => hashes.as_slice(),
            None => &[],
        };

        grant_hashes
            .iter()
            .filter_map(|hash| self.connection(hash.as_str()))
    }

    /// The Peers on whose behalf a Service has a valid publication.
    pub(super) fn delegators_of(&self, provider: &PeerId, service: &ServiceName) -> Vec<&PeerId> {
        let now = fsc::now();

        self.delegated_publications
            .iter()
            .filter_map(|hash| self.contract(hash))
            .filter(|contract| contract.state(now) == ContractState::Valid)
            .flat_map(|contract| contract.content.publications())
            .filter(|one| one.provider.service_peer_id == *provider && one.name == *service)
            .filter_map(|publication| publication.provider.delegator_peer_id.as_ref())
            .collect()
    }

    /// A grant for a Service that is published on behalf of a Peer must name that Peer, or it would see no records.
    pub(crate) fn check_names_delegator(&self, route: &Route) -> Result<(), String> {
        let destination = route.destination();
        let service = route.service_name();
        let delegators = self.delegators_of(&destination.service_peer_id, service);

        let named = destination.delegator_peer_id.as_ref();
        match delegators.first() {
            Some(delegator) if !named.is_some_and(|named| delegators.contains(&named)) => {
                Err(format!(
                    "the Service {service} is published on behalf of Peer {delegator}, \
                     and the grant does not name that Peer as the Service's delegator"
                ))
            }
            _ => Ok(()),
        }
    }

    pub(crate) fn peers(&self) -> impl Iterator<Item = &KnownPeer> {
        self.peers.values()
    }

    pub(crate) fn peer(&self, id: &PeerId) -> Option<&KnownPeer> {
        self.peers.get(id)
    }

    /// Each Service with a valid publication, as its newest one has it.
    pub(crate) fn services(&self, now: i64) -> Vec<ServiceListing> {
        let mut oldest_first: Vec<_> = self.valid_at(now).collect();
        oldest_first.sort_by_key(|contract| contract.content.created_at);

        let mut newest = BTreeMap::new();
        for contract in oldest_first {
            for publication in contract.content.publications() {
                let service = (&publication.provider.service_peer_id, &publication.name);
                newest.insert(service, publication);
            }
        }

        newest
            .into_values()
            .filter_map(|publication| self.listing(publication))
            .collect()
    }

    /// `None` if we do not know the provider.
    fn listing(&self, publication: &Publication) -> Option<ServiceListing> {
        let provider = self.peer(&publication.provider.service_peer_id)?;
        let delegator_id = publication.provider.delegator_peer_id.as_ref();

        let service = ListedService {
            r#type: ListedService::type_of(delegator_id.is_some()).to_owned(),
            peer: provider.clone(),
            name: publication.name.clone(),
            protocol: publication.protocol,
            delegator: delegator_id.map(|id| self.delegator(id)),
            properties: publication.properties.clone(),
        };
        Some(service.into())
    }

    fn delegator(&self, id: &PeerId) -> Delegator {
        let peer_name = match self.peer(id) {
            Some(peer) => peer.name.clone(),
            None => id.to_string(),
        };
        Delegator {
            peer_id: id.clone(),
            peer_name,
        }
    }

    /// The contracts that `own` has yet to accept or reject.
    pub(crate) fn awaiting(&self, own: &PeerId, now: i64) -> impl Iterator<Item = &Contract> {
        self.contracts()
            .filter(move |contract| contract.awaits(own, now))
    }

    /// The valid contracts that end soon, with a grant that no accepted contract carries on.
    pub(crate) fn expiring(&self, now: i64) -> impl Iterator<Item = &Contract> {
        let horizon = now + NOTICE_SECONDS;

        self.valid_at(now).filter(move |contract| {
            let ends_soon = contract.content.not_after <= horizon;
            let mut grants = contract.content.grants.iter();
            ends_soon && grants.any(|grant| !self.has_grant_like(grant, horizon))
        })
    }

    /// Whether a contract that is valid at `time` gives what `grant` gives.
    fn has_grant_like(&self, grant: &Grant, time: i64) -> bool {
        self.valid_at(time)
            .flat_map(|contract| &contract.content.grants)
            .any(|other| other.is_like(grant))
    }

    /// The valid grants to the Outway of `own` that `certificate` cannot use, and that no usable one stands in for.
    pub(crate) fn grants_for_other_keys(
        &self,
        own: &PeerId,
        certificate: &Certificate,
        now: i64,
    ) -> Vec<&Route> {
        let our_connections = self
            .valid_at(now)
            .flat_map(|contract| contract.content.connections())
            .filter(|connection| connection.route.source().outway_peer_id == *own);

        let mut usable = Vec::new();
        let mut unusable = Vec::new();
        for connection in our_connections {
            if certificate.is_identified_by(&connection.outway) {
                usable.push(&connection.route);
            } else {
                unusable.push(&connection.route);
            }
        }

        unusable.retain(|route| !usable.iter().any(|other| allow_the_same(route, other)));
        unusable
    }
}

fn has_all_signatures_of(contract: &Contract, other: &Contract) -> bool {
    SignatureType::ALL.into_iter().all(|kind| {
        let peers = other.content.peers.iter();
        peers
            .filter(|peer| other.signatures.get(kind, peer).is_some())
            .all(|peer| contract.signatures.get(kind, peer).is_some())
    })
}

fn allow_the_same(one: &Route, other: &Route) -> bool {
    one.service_name() == other.service_name() && one.peers().eq(other.peers())
}

fn has_hash_with_prefix(contract: &Contract, prefix: &str) -> bool {
    if prefix.is_empty() {
        return false;
    }

    let grants = contract.content.grants.iter();
    let grant_hashes = grants.map(|grant| grant.hash().as_str());
    std::iter::once(contract.content.hash.as_str())
        .chain(grant_hashes)
        .any(|hash| hash.starts_with(prefix) || bare_hash(hash).starts_with(prefix))
}

/// A hash without the `$1$1$` in front, which names its algorithm and type.
pub(super) fn bare_hash(hash: &str) -> &str {
    match hash.rsplit_once('$') {
        Some((_, bare)) => bare,
        None => hash,
    }
}
