//! Which Service a call is for, by our own contracts and configuration. Only such a name may become a label.

use std::collections::{HashMap, HashSet};

use parking_lot::Mutex;

use crate::logic::contracts::ContractCache;
use crate::logic::gateway::ForwardToService;
use crate::standards::fsc::{Direction, GrantHash, Route, ServiceName};

pub(crate) enum Names {
    Inway {
        offered: HashSet<ServiceName>,
    },
    Outway {
        contracts: ContractCache,
        /// For configured grants, whose contracts we lack: the Service in the first token. A provider writes its
        /// own tokens, and could name another in each.
        first_named: Mutex<HashMap<GrantHash, ServiceName>>,
    },
}

impl Names {
    pub(crate) fn of_inway(services: &ForwardToService) -> Self {
        let offered = services.offered().map(|(name, _)| name.clone()).collect();
        Self::Inway { offered }
    }

    pub(crate) fn of_outway(contracts: ContractCache) -> Self {
        Self::Outway {
            contracts,
            first_named: Mutex::default(),
        }
    }

    pub(super) fn direction(&self) -> Direction {
        match self {
            Self::Inway { .. } => Direction::Incoming,
            Self::Outway { .. } => Direction::Outgoing,
        }
    }

    pub(super) fn service_of_route(&self, route: &Route) -> Option<ServiceName> {
        let hash = route.grant_hash();
        match self {
            Self::Inway { offered } => offered.get(route.service_name()).cloned(),
            Self::Outway { first_named, .. } => self.service_of_grant(hash).or_else(|| {
                let name = route.service_name();
                first_named.lock().insert(hash.clone(), name.clone());
                Some(name.clone())
            }),
        }
    }

    /// For a call that got no token.
    pub(super) fn service_of_grant(&self, hash: &GrantHash) -> Option<ServiceName> {
        let Self::Outway {
            contracts,
            first_named,
        } = self
        else {
            return None;
        };

        match contracts.recent().connection(hash.as_str()) {
            Some((_, connection)) => Some(connection.route.service_name().clone()),
            None => first_named.lock().get(hash).cloned(),
        }
    }
}
