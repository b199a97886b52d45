//! The rules that a contract must meet before this Peer stores it.

use super::negotiator::Negotiator;
use super::snapshot::ContractSnapshot;
use crate::standards::fsc::contract::{Connection, Content, Grant};
use crate::standards::fsc::{self, Claims, ErrorCode, MAX_TOKEN_BYTES, PeerId, Refusal, rfc3339};

/// How far another Peer's clock may be ahead.
pub(super) const CLOCK_SKEW_SECONDS: i64 = 60;
/// The most that a contract and its signature may take together.
pub(crate) const MAX_SIGNED_BYTES: usize = 64 * 1024;
/// What a JWS takes besides its payload, with an RSA key of 4096 bits and some room to spare.
pub(super) const JWS_OVERHEAD_BYTES: usize = 1024;

impl Negotiator {
    /// The contract must be for our Group, and both its sender and we must be in it.
    pub(super) fn check_parties(&self, content: &Content, sender: &PeerId) -> Result<(), Refusal> {
        let group = &self.client.local().group;
        if content.group != *group {
            let message = format!(
                "the contract is for Group {}, and this is Group {group}",
                content.group
            );
            return Err(Refusal::new(ErrorCode::IncorrectGroupId, message));
        }

        for peer in [sender, self.own_id()] {
            if !content.peers.contains(peer) {
                let message = format!("Peer {peer} is in none of the grants");
                return Err(Refusal::new(ErrorCode::PeerNotPartOfContract, message));
            }
        }
        Ok(())
    }

    /// The rules for what a new contract says. `submitter` is the other Peer that submits it, if any.
    ///
    /// A contract that is stored is not held to them again, so that it can always be ended.
    pub(super) fn check_terms(
        &self,
        snapshot: &ContractSnapshot,
        content: &Content,
        submitter: Option<&PeerId>,
    ) -> Result<(), Refusal> {
        if let Some(ambiguity) = &content.ambiguity {
            return Err(invalid_contract(format!(
                "content: it is not I-JSON (RFC 7493), so Peers may read it differently: {ambiguity}"
            )));
        }

        for grant in &content.grants {
            self.check_we_can_give(grant)?;
            if let Some(submitter) = submitter {
                self.check_submitter(grant, submitter)?;
            }
        }
        self.check_tokens_possible(snapshot, content)
    }

    /// Each connection must be one for which the provider can issue a token.
    pub(super) fn check_tokens_possible(
        &self,
        snapshot: &ContractSnapshot,
        content: &Content,
    ) -> Result<(), Refusal> {
        for connection in content.connections() {
            snapshot
                .check_names_delegator(&connection.route)
                .map_err(invalid_contract)?;
            self.check_fits_in_token(connection)?;
        }
        Ok(())
    }

    fn check_fits_in_token(&self, Connection { route, .. }: &Connection) -> Result<(), Refusal> {
        let own = self.own_id();
        let we_provide = route.destination().service_peer_id == *own;
        // The limit is that of our own gateways, and a delegator's are not used.
        if !we_provide && route.source().outway_peer_id != *own {
            return Ok(());
        }

        // What only the other Peer knows is stood in for by ours, which is about as long.
        let local = self.client.local();
        let offer = self.offer(route.service_name()).filter(|_| we_provide);
        let inway = offer.map_or_else(|| self.role().address.clone(), |offer| offer.inway);
        let credential = local.credential.get();
        let holder = &credential.certificate().thumbprint;
        let claims = Claims::issue(route, &local.group, &inway, holder, 0);

        let payload = serde_json::to_vec(&claims).map_or(0, |json| json.len());
        let token = payload.div_ceil(3) * 4 + JWS_OVERHEAD_BYTES;
        if token > MAX_TOKEN_BYTES {
            return Err(invalid_contract(format!(
                "the properties of the grant for {} are too large: its token would take about {token} bytes, \
                 and the limit is {MAX_TOKEN_BYTES}",
                route.service_name()
            )));
        }
        Ok(())
    }

    fn check_we_can_give(&self, grant: &Grant) -> Result<(), Refusal> {
        let own = self.own_id();

        let (provider, service) = grant.service();
        if provider.service_peer_id == *own && self.offer(service).is_none() {
            let message = format!("Peer {own} does not offer a Service {service}");
            return Err(invalid_contract(message));
        }

        if let Grant::Publication(publication) = grant
            && publication.directory == *own
            && !self.role().is_directory
        {
            return Err(invalid_contract(format!("Peer {own} is not a Directory")));
        }
        Ok(())
    }

    fn check_submitter(&self, grant: &Grant, submitter: &PeerId) -> Result<(), Refusal> {
        let parties = Parties::of(grant);

        if parties.giver == self.own_id() && !may_ask(grant, submitter) {
            let asker = parties.asker;
            let (_, service) = grant.service();
            return Err(invalid_contract(format!(
                "only Peer {asker} or its delegator can submit the grant for {service}"
            )));
        }
        Ok(())
    }
}

/// Whether `peer` is the one that asks for the grant, or the one on whose behalf that is done.
pub(super) fn may_ask(grant: &Grant, peer: &PeerId) -> bool {
    let parties = Parties::of(grant);
    peer == parties.asker || Some(peer) == parties.delegator
}

/// Who asks what of whom in a grant.
struct Parties<'a> {
    giver: &'a PeerId,
    asker: &'a PeerId,
    /// The Peer on whose behalf the asker acts.
    delegator: Option<&'a PeerId>,
}

impl<'a> Parties<'a> {
    fn of(grant: &'a Grant) -> Self {
        let (provider, _) = grant.service();

        match grant {
            Grant::Connection(connection) => {
                let caller = connection.route.source();
                Self {
                    giver: &provider.service_peer_id,
                    asker: &caller.outway_peer_id,
                    delegator: caller.delegator_peer_id.as_ref(),
                }
            }
            Grant::Publication(publication) => Self {
                giver: &publication.directory,
                asker: &provider.service_peer_id,
                delegator: provider.delegator_peer_id.as_ref(),
            },
        }
    }
}

pub(super) fn check_dates(content: &Content) -> Result<(), Refusal> {
    let now = fsc::now();

    if content.created_at > now + CLOCK_SKEW_SECONDS {
        return Err(invalid_contract(format!(
            "content.created_at: {} is in the future, for it is {} here",
            rfc3339(content.created_at),
            rfc3339(now)
        )));
    }
    if content.not_after <= now {
        return Err(invalid_contract(format!(
            "content.validity.not_after: {} has passed",
            rfc3339(content.not_after)
        )));
    }
    Ok(())
}

pub(super) fn invalid_contract(message: String) -> Refusal {
    Refusal::new(ErrorCode::InvalidContract, message)
}
