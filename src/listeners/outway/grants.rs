//! Which grant a request is for: one from the configuration, or one from our own contracts.
//!
//! A client names it in the header `Fsc-Grant-Hash`. Without that header its path must start with an alias, or with
//! `/<Peer ID>/<Service>`.

use std::cmp::Reverse;
use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;
use std::time::Instant;

use axum::extract::Request;
use http::Uri;
use quick_cache::sync::Cache;

use super::alias::{Alias, AliasTarget};
use super::permissions::{Permissions, not_allowed};
use super::tokens::Tokens;
use crate::adapters::proxy::Protocol;
use crate::logic::contracts::{ContractCache, ContractSnapshot};
use crate::logic::gateway::{Grant, GrantSettings};
use crate::logic::membership::GroupMember;
use crate::logic::txlog::DatabaseWait;
use crate::pki::Certificate;
use crate::standards::fsc::contract::{Connection, Contract, ContractState};
use crate::standards::fsc::{self, ErrorCode, GrantHash, PeerId, Refusal, header};
use crate::support::text::quoted;

/// A contract gives way to its successor this long before its end, or a call at that moment would be refused.
const HANDOVER_SECONDS: i64 = 5;
/// The length of a Peer ID in Dutch government.
const OIN_DIGITS: usize = 20;

pub(crate) struct Grants {
    configured_by_hash: HashMap<GrantHash, Grant>,
    configured_by_alias: HashMap<Alias, Grant>,
    /// The aliases that stand for a Service, and not for one grant.
    alias_targets: BTreeMap<Alias, AliasTarget>,
    contracts: ContractCache,
    /// The grants from contracts that have been used. Each holds its token.
    from_contracts: Arc<Cache<GrantSettings, Grant>>,
    /// For the Inways of grants from contracts.
    protocol: Protocol,
    member: GroupMember,
}

/// How good a contract is for a call, when several have a grant for its Service. The least is the best.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
enum Rank {
    /// Of these the first to end, for the provider may not know yet that its successor is valid.
    Usable { not_after: i64 },
    /// Usable, but within [`HANDOVER_SECONDS`] of its end.
    AboutToEnd { not_after: i64 },
    /// Valid, but its grant does not name the certificate that we have now.
    ForAnotherCertificate,
    /// Of these the newest, whose state explains the refusal.
    NotValid { created_at: Reverse<i64> },
}

impl Grants {
    pub(crate) fn new(
        configured: Vec<(GrantSettings, Option<Alias>)>,
        alias_targets: BTreeMap<Alias, AliasTarget>,
        protocol: Protocol,
        contracts: ContractCache,
        member: GroupMember,
        tokens: &Tokens,
    ) -> Self {
        let grants = tokens.configure(configured.iter().map(|(settings, _)| settings), &member);
        let mut configured_by_hash = HashMap::new();
        let mut configured_by_alias = HashMap::new();

        for (settings, alias) in configured {
            // A grant that is listed under several aliases still has one token.
            let grant = configured_by_hash
                .entry(settings.hash.clone())
                .or_insert_with(|| grants[&settings].clone());
            if let Some(alias) = alias {
                configured_by_alias.insert(alias, grant.clone());
            }
        }

        Self {
            configured_by_hash,
            configured_by_alias,
            alias_targets,
            contracts,
            from_contracts: tokens.from_contracts.clone(),
            protocol,
            member,
        }
    }

    /// Finds the request's grant, and takes the header or the start of the path that named it out of the request.
    ///
    /// What `permissions` do not cover gets one and the same refusal, whether or not it exists.
    pub(super) async fn pick(
        &self,
        request: &mut Request,
        permissions: &Permissions,
    ) -> Result<Grant, Refusal> {
        let found = self.find(request, permissions).await;
        if permissions.cover_everything() {
            return found;
        }

        let grant = found.map_err(|refusal| match refusal.code() {
            ErrorCode::GrantHashMissing | ErrorCode::UnknownGrantHash => {
                not_allowed().because(refusal)
            }
            _ => refusal,
        })?;

        // A grant from a contract has been judged by what that contract says.
        if self.configured_by_hash.contains_key(grant.hash()) {
            permissions.require_configured(&grant).await?;
        }
        Ok(grant)
    }

    async fn find(
        &self,
        request: &mut Request,
        permissions: &Permissions,
    ) -> Result<Grant, Refusal> {
        let refusal = match self.pick_from(&self.contracts.recent(), permissions, request) {
            Ok(grant) => return Ok(grant),
            Err(refusal) => refusal,
        };

        // A command or another replica may have made a contract valid just now.
        // Boxed, or the state of this rare read would be part of every call.
        let began = Instant::now();
        let current = Box::pin(self.contracts.current()).await;

        let mut wait = DatabaseWait::of(request.extensions());
        wait.add(began.elapsed());
        request.extensions_mut().insert(wait);

        match current {
            Ok(contracts) => self.pick_from(&contracts, permissions, request),
            Err(_) => Err(refusal),
        }
    }

    /// It changes the request only when it succeeds, so it can be tried again.
    fn pick_from(
        &self,
        contracts: &ContractSnapshot,
        permissions: &Permissions,
        request: &mut Request,
    ) -> Result<Grant, Refusal> {
        let mut hashes = request.headers().get_all(header::GRANT_HASH).iter();
        let Some(hash) = hashes.next() else {
            return self.pick_by_path(contracts, permissions, request.uri_mut());
        };
        if hashes.next().is_some() {
            return Err(unknown_hash("it is given more than once"));
        }

        let hash = String::from_utf8_lossy(hash.as_bytes());
        let grant = self.with_hash(contracts, permissions, &hash)?;
        request.headers_mut().remove(header::GRANT_HASH);
        Ok(grant)
    }

    fn with_hash(
        &self,
        contracts: &ContractSnapshot,
        permissions: &Permissions,
        hash: &str,
    ) -> Result<Grant, Refusal> {
        if let Some(grant) = self.configured_by_hash.get(hash) {
            return Ok(grant.clone());
        }
        if let Some((contract, connection)) = contracts.connection(hash)
            && self.is_for_our_outway(connection)
        {
            if !permissions.cover(&connection.route) {
                return Err(not_allowed().about(&connection.route));
            }
            return self.grant_of(contracts, contract, connection);
        }

        match hash.parse::<GrantHash>() {
            Ok(hash) => Err(unknown_hash(format!("this Outway has no grant {hash}"))),
            Err(error) => Err(unknown_hash(error)),
        }
    }

    fn pick_by_path(
        &self,
        contracts: &ContractSnapshot,
        permissions: &Permissions,
        uri: &mut Uri,
    ) -> Result<Grant, Refusal> {
        let target = uri.path_and_query().ok_or_else(no_grant_named)?;
        let (first, mut rest) = split_segment(target.as_str()).ok_or_else(no_grant_named)?;

        let grant = if let Some(grant) = self.configured_by_alias.get(first) {
            grant.clone()
        } else if let Some(alias_target) = self.alias_targets.get(first) {
            self.for_alias_target(contracts, permissions, alias_target)?
        } else {
            let (service, after_service) = split_segment(rest).ok_or_else(no_grant_named)?;
            rest = after_service;
            self.for_peer_and_service(contracts, permissions, first, service)?
        };

        // What is left may be empty, or only a query.
        let remaining = if rest.starts_with('/') {
            rest.parse()
        } else {
            format!("/{rest}").parse()
        };
        *uri = remaining.map_err(|_| no_grant_named())?;
        Ok(grant)
    }

    fn for_alias_target(
        &self,
        contracts: &ContractSnapshot,
        permissions: &Permissions,
        target: &AliasTarget,
    ) -> Result<Grant, Refusal> {
        let provider = target.peer_id.as_str();
        let service = target.service.as_str();
        let delegator = target.on_behalf_of.as_ref();

        match self.best_connection(contracts, permissions, provider, service, delegator) {
            Some((contract, connection)) => self.grant_of(contracts, contract, connection),
            None if !permissions.cover_service(provider, service, delegator) => {
                Err(self.not_allowed_to(contracts, provider, service))
            }
            None => Err(no_contract(provider, service)),
        }
    }

    /// The client may not have meant a Peer at all, so the refusal speaks of a contract only if it seems to have.
    fn for_peer_and_service(
        &self,
        contracts: &ContractSnapshot,
        permissions: &Permissions,
        provider: &str,
        service: &str,
    ) -> Result<Grant, Refusal> {
        match self.best_connection(contracts, permissions, provider, service, None) {
            Some((contract, connection)) => self.grant_of(contracts, contract, connection),
            None if !permissions.cover_service(provider, service, None) => {
                Err(self.not_allowed_to(contracts, provider, service))
            }
            None if looks_like_peer_id(provider) => Err(no_contract(provider, service)),
            None => Err(no_grant_named()),
        }
    }

    /// Our list of failures shows what was tried, if a contract vouches for those names. The client reads the same.
    fn not_allowed_to(
        &self,
        contracts: &ContractSnapshot,
        provider: &str,
        service: &str,
    ) -> Refusal {
        let mut connections = contracts.connections_to(provider, service);
        match connections.find(|(_, connection)| self.is_for_our_outway(connection)) {
            Some((_, connection)) => not_allowed().about(&connection.route),
            None => not_allowed(),
        }
    }

    /// Our permitted connection to a Service with the best [`Rank`], on behalf of `delegator` or else of ourselves.
    fn best_connection<'a>(
        &self,
        contracts: &'a ContractSnapshot,
        permissions: &Permissions,
        provider: &str,
        service: &str,
        delegator: Option<&PeerId>,
    ) -> Option<(&'a Contract, &'a Connection)> {
        let now = fsc::now();
        let credential = self.member.local().credential.get();
        let certificate = credential.certificate();

        contracts
            .connections_to(provider, service)
            .filter(|(_, connection)| self.is_for_our_outway(connection))
            .filter(|(_, connection)| delegator_of(connection) == delegator)
            .filter(|(_, connection)| permissions.cover(&connection.route))
            .min_by_key(|(contract, connection)| Rank::of(contract, connection, certificate, now))
    }

    fn is_for_our_outway(&self, connection: &Connection) -> bool {
        connection.route.source().outway_peer_id == self.member.local().id
    }

    /// The grant for a connection in a contract, if that contract is valid.
    fn grant_of(
        &self,
        contracts: &ContractSnapshot,
        contract: &Contract,
        connection: &Connection,
    ) -> Result<Grant, Refusal> {
        let state = contract.state(fsc::now());
        if state != ContractState::Valid {
            let hash = &contract.content.hash;
            let message = format!("the contract {hash} is {state}, and not valid");
            return Err(Refusal::new(ErrorCode::NoValidContract, message).about(&connection.route));
        }

        let provider = &connection.route.destination().service_peer_id;
        let Some(known_peer) = contracts.peer(provider) else {
            let message = format!("the Manager of Peer {provider} is not known");
            return Err(
                Refusal::new(ErrorCode::ManagerUnreachable, message).about(&connection.route)
            );
        };

        let settings = GrantSettings {
            hash: connection.route.grant_hash().clone(),
            provider: provider.clone(),
            manager: known_peer.manager_address.clone(),
            protocol: self.protocol,
        };
        self.from_contracts.get_or_insert_with(&settings, || {
            Ok(Grant::with_settings(&self.member, settings.clone()))
        })
    }
}

impl Rank {
    fn of(contract: &Contract, connection: &Connection, ours: &Certificate, now: i64) -> Self {
        if contract.state(now) != ContractState::Valid {
            let created_at = Reverse(contract.content.created_at);
            return Self::NotValid { created_at };
        }
        if !ours.is_identified_by(&connection.outway) {
            return Self::ForAnotherCertificate;
        }

        let not_after = contract.content.not_after;
        if not_after - now <= HANDOVER_SECONDS {
            Self::AboutToEnd { not_after }
        } else {
            Self::Usable { not_after }
        }
    }
}

fn delegator_of(connection: &Connection) -> Option<&PeerId> {
    connection.route.source().delegator_peer_id.as_ref()
}

/// The first segment of a request's target, and all that follows it: `/a/b?c` gives `a` and `/b?c`.
fn split_segment(target: &str) -> Option<(&str, &str)> {
    let target = target.strip_prefix('/')?;
    let end = target.find(['/', '?']).unwrap_or(target.len());
    Some(target.split_at(end))
}

fn looks_like_peer_id(segment: &str) -> bool {
    segment.len() == OIN_DIGITS && segment.bytes().all(|byte| byte.is_ascii_digit())
}

fn no_grant_named() -> Refusal {
    let advice = "name a grant in the header Fsc-Grant-Hash, or start the path with one of this Outway's \
        aliases or with /<Peer ID>/<Service> of a contract";
    Refusal::new(ErrorCode::GrantHashMissing, advice)
}

fn unknown_hash(reason: impl std::fmt::Display) -> Refusal {
    let message = format!("Fsc-Grant-Hash: {reason}");
    Refusal::new(ErrorCode::UnknownGrantHash, message)
}

fn no_contract(provider: &str, service: &str) -> Refusal {
    let service = quoted(service);
    let message = format!("there is no contract for {service} of Peer {provider}");
    Refusal::new(ErrorCode::NoValidContract, message)
}
