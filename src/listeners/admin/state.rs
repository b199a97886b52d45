//! What the admin API, the console and the reconciliations work with.

use std::sync::Arc;
use std::time::Duration;

use jiff::tz::TimeZone;

use super::reconciliations::Reconciler;
use super::reloads::Reloads;
use super::token::AdminToken;
use crate::adapters::peer_client::{ManagerClient, PeerClient};
use crate::adapters::store::Store;
use crate::listeners::outway::ClientSummary;
use crate::logic::audit::{CheckpointSigner, Retention};
use crate::logic::brakes::Suspender;
use crate::logic::contracts::{ContractCache, Negotiator};
use crate::logic::decision_log::DecisionLog;
use crate::logic::membership::CredentialInUse;
use crate::standards::fsc::{ErrorCode, PeerId, Refusal};

pub(crate) struct Admin {
    pub(crate) tokens: Vec<AdminToken>,
    pub(crate) outway_clients: Vec<ClientSummary>,
    pub(crate) store: Store,
    pub(crate) decision_log: DecisionLog,
    /// `None` without a Manager.
    pub(crate) negotiator: Option<Negotiator>,
    pub(crate) contract_cache: ContractCache,
    pub(crate) suspender: Suspender,
    pub(crate) checkpoint_signer: CheckpointSigner,
    pub(crate) client: PeerClient,
    pub(crate) credentials: Vec<CredentialInUse>,
    pub(crate) reloads: Reloads,
    pub(crate) retention: Retention,
    pub(crate) seal_interval: Duration,
    pub(crate) reconciler: Arc<Reconciler>,
    /// The console shows and reads times in this zone.
    pub(crate) zone: TimeZone,
    /// Whether the admin port has TLS, so that the console's cookies can demand it.
    pub(crate) has_tls: bool,
}

impl Admin {
    pub(crate) async fn manager_of(&self, peer: &PeerId) -> Result<ManagerClient, Refusal> {
        self.reconciler.manager_of(peer).await
    }

    pub(crate) fn require_negotiator(&self) -> Result<&Negotiator, Refusal> {
        let Some(negotiator) = &self.negotiator else {
            let message = "contracts need a [manager] in the configuration";
            return Err(Refusal::new(ErrorCode::NotFound, message));
        };
        Ok(negotiator)
    }
}
