//! What reconciliations in the background work with. The schedule needs no `[admin]`, so this stands apart from it.

use std::collections::HashMap;
use std::time::Duration;

use tokio::sync::Semaphore;

use crate::adapters::peer_client::PeerClient;
use crate::adapters::store::Store;
use crate::logic::audit::reconcile::Expectations;
use crate::logic::contracts::{ContractCache, Negotiator};
use crate::pki::Live;
use crate::standards::fsc::{Address, PeerId};

pub(crate) struct Reconciler {
    pub(crate) store: Store,
    pub(crate) client: PeerClient,
    /// `None` without a Manager.
    pub(crate) negotiator: Option<Negotiator>,
    pub(crate) contract_cache: ContractCache,
    /// The other Peers' Managers that the configuration names.
    pub(crate) managers: Live<HashMap<PeerId, Address>>,
    pub(crate) expectations: Expectations,
    /// `None` if reconciliations run only on request.
    pub(crate) schedule: Option<Schedule>,
    /// One permit for each reconciliation that may run at the same time.
    pub(crate) permits: Semaphore,
}

/// When to reconcile with every counterpart.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Schedule {
    pub(crate) interval: Duration,
    /// How far back each run looks, besides at what is new.
    pub(crate) period: Duration,
}
