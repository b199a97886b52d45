//! What one application may call. It is about where a call goes, so it holds however the grant is picked.

use std::collections::HashSet;
use std::fmt;
use std::str::FromStr;

use super::alias::{Alias, AliasTarget};
use crate::logic::gateway::Grant;
use crate::standards::fsc::{
    ErrorCode, GrantHash, InvalidValue, PeerId, Refusal, Route, ServiceName,
};

/// One entry of `allow`, as it is written.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) enum AllowEntry {
    Everything,
    Alias(Alias),
    Service(PeerId, ServiceName),
    Grant(GrantHash),
}

/// What an entry of `allow` stands for.
#[derive(Debug, Clone)]
pub(crate) enum Permission {
    Everything,
    /// On behalf of the Peer that it names, or else only for ourselves.
    Service(AliasTarget),
    Grant(GrantHash),
}

/// All permissions of one application. The default is none.
#[derive(Default)]
pub(crate) struct Permissions {
    everything: bool,
    services: Vec<AliasTarget>,
    grants: HashSet<GrantHash>,
}

impl Permissions {
    pub(super) fn cover_everything(&self) -> bool {
        self.everything
    }

    pub(super) fn cover(&self, route: &Route) -> bool {
        let provider = route.destination().service_peer_id.as_str();
        let delegator = route.source().delegator_peer_id.as_ref();

        self.cover_service(provider, route.service_name().as_str(), delegator)
            || self.grants.contains(route.grant_hash())
    }

    /// Whether they cover every grant for this Service, on behalf of `delegator` or else of ourselves.
    pub(super) fn cover_service(
        &self,
        provider: &str,
        service: &str,
        delegator: Option<&PeerId>,
    ) -> bool {
        let is_meant = |target: &AliasTarget| {
            target.service.as_str() == service
                && target.peer_id.as_str() == provider
                && target.on_behalf_of.as_ref() == delegator
        };
        self.everything || self.services.iter().any(is_meant)
    }

    /// Only its token tells the Service of a configured grant. None is asked for unless that can make a difference.
    pub(super) async fn require_configured(&self, grant: &Grant) -> Result<(), Refusal> {
        if self.everything || self.grants.contains(grant.hash()) {
            return Ok(());
        }

        let is_of_provider = |target: &AliasTarget| target.peer_id == *grant.provider();
        if self.services.iter().any(is_of_provider) && self.cover(&grant.route().await?) {
            return Ok(());
        }
        Err(not_allowed())
    }
}

impl FromIterator<Permission> for Permissions {
    fn from_iter<I: IntoIterator<Item = Permission>>(permissions: I) -> Self {
        let mut all = Self::default();
        for permission in permissions {
            match permission {
                Permission::Everything => all.everything = true,
                Permission::Service(target) => all.services.push(target),
                Permission::Grant(hash) => drop(all.grants.insert(hash)),
            }
        }
        all
    }
}

pub(super) fn not_allowed() -> Refusal {
    let message = "this application may not call that: the path or Fsc-Grant-Hash names nothing \
        in its `allow` at the Outway";
    Refusal::new(ErrorCode::ApplicationNotAllowed, message)
}

impl FromStr for AllowEntry {
    type Err = InvalidValue;

    fn from_str(text: &str) -> Result<Self, InvalidValue> {
        let text = text.trim();
        if text == "*" {
            return Ok(Self::Everything);
        }
        if text.starts_with('$') {
            return Ok(Self::Grant(text.parse()?));
        }

        let invalid = |reason| InvalidValue::new("entry of `allow`", text, reason);
        let no_form = |_| invalid("it must be an alias, PEER/SERVICE, a grant hash or *");

        // People copy these from a URL, slashes and all.
        match text.trim_matches('/').split_once('/') {
            None => Ok(Self::Alias(text.parse().map_err(no_form)?)),
            Some((peer, service)) if peer == "*" || service.contains(['*', '/']) => Err(invalid(
                "it must name one Service of one Peer, without a path or a wildcard",
            )),
            Some((peer, service)) => Ok(Self::Service(peer.parse()?, service.parse()?)),
        }
    }
}

impl fmt::Display for AllowEntry {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Everything => f.write_str("*"),
            Self::Alias(alias) => alias.fmt(f),
            Self::Service(peer, service) => write!(f, "{peer}/{service}"),
            Self::Grant(hash) => hash.fmt(f),
        }
    }
}
