//! What is asked of the collector, and the Managers and certificates that it meets on its way.

use std::collections::HashMap;
use std::time::Duration;

use tokio::time::{Instant, timeout};

use super::call::Choice;
use super::check_signer::{Checker, encode_chain};
use crate::adapters::peer_client::{ManagerClient, ManagerError};
use crate::adapters::store::StoreError;
use crate::logic::audit::signer::CheckpointSigner;
use crate::logic::decision_log::{Auditor, DecisionLog};
use crate::pki::{Certificate, Jws, LocalPeer};
use crate::standards::fsc::contract::Contract;
use crate::standards::fsc::{GrantHash, PeerId, TransactionId};

/// For one question to another Manager, with its retries.
const MANAGER_DEADLINE: Duration = Duration::from_secs(20);
const POLL_INTERVAL: Duration = Duration::from_millis(250);

/// What a command and the admin API each find in their own way.
pub(crate) trait Sources {
    async fn manager_of(&self, peer: &PeerId) -> Result<ManagerClient, String>;

    /// The contract with this grant, if we keep it.
    async fn contract_of(&self, grant: &GrantHash) -> Result<Option<Contract>, StoreError>;
}

/// Makes the evidence of one call.
pub(crate) struct Collector<'a, S> {
    pub(crate) local: &'a LocalPeer,
    pub(crate) signer: &'a CheckpointSigner,
    pub(crate) sources: &'a S,
    pub(crate) id: TransactionId,
    pub(crate) choice: Choice,
    pub(crate) with_contract: bool,
    /// To add our decisions: the log, and who reads it.
    pub(crate) decisions: Option<(&'a DecisionLog, &'a Auditor)>,
    /// How long to wait in all for rows that are not sealed yet.
    pub(crate) patience: Duration,
}

/// One run of a collector.
pub(super) struct Collection<'a, S> {
    pub(super) asked: &'a Collector<'a, S>,
    pub(super) checker: Checker,
    pub(super) missing: Vec<String>,
    chains: Vec<Vec<Certificate>>,
    /// A Manager that has failed is not waited for again.
    managers: HashMap<PeerId, Result<ManagerClient, String>>,
    waits_until: Instant,
}

impl<'a, S: Sources> Collection<'a, S> {
    pub(super) async fn start(asked: &'a Collector<'a, S>) -> Result<Self, StoreError> {
        let store = asked.signer.store();
        let mut chains = vec![asked.local.credential.get().chain().to_vec()];
        chains.extend(store.certificates().await?);
        chains.extend(store.signer_chains().await?);

        Ok(Self {
            asked,
            checker: Checker {
                group: asked.local.trust.clone(),
                authorities: None,
            },
            missing: Vec::new(),
            chains,
            managers: HashMap::new(),
            waits_until: Instant::now() + asked.patience,
        })
    }

    /// Gives the sealer a moment. False once our patience has run out.
    pub(super) async fn wait_for_seal(&self) -> bool {
        let has_time = Instant::now() < self.waits_until;
        if has_time {
            tokio::time::sleep(POLL_INTERVAL).await;
        }
        has_time
    }

    pub(super) async fn ask<T, Answer>(
        &mut self,
        peer: &PeerId,
        question: impl FnOnce(ManagerClient) -> Answer,
    ) -> Result<T, String>
    where
        Answer: Future<Output = Result<T, ManagerError>>,
    {
        if !self.managers.contains_key(peer) {
            let found = self.asked.sources.manager_of(peer).await;
            self.managers.insert(peer.clone(), found);
        }
        let manager = self.managers[peer].clone()?;

        let why = match timeout(MANAGER_DEADLINE, question(manager.clone())).await {
            Ok(Ok(answer)) => return Ok(answer),
            Ok(Err(error @ ManagerError::Unreachable { .. })) => error.to_string(),
            Ok(Err(error)) => return Err(error.to_string()),
            Err(_) => format!("{manager} gave no answer within {MANAGER_DEADLINE:?}"),
        };
        self.managers.insert(peer.clone(), Err(why.clone()));
        Err(why)
    }

    /// The chain with which `peer` says that it made this signature, as it stands in the file.
    pub(super) async fn certificates_for(
        &mut self,
        jws: &str,
        peer: &PeerId,
    ) -> Result<Vec<String>, String> {
        let jws = Jws::parse(jws).map_err(|error| error.to_string())?;
        if let Some(chain) = self.chain_of(&jws) {
            return Ok(chain);
        }

        let jwks = self.ask(peer, |manager| async move { manager.jwks().await });
        for ders in jwks.await?.chains() {
            let chain: Result<Vec<_>, _> =
                ders.iter().map(|der| Certificate::from_der(der)).collect();
            self.chains.extend(chain);
        }
        self.chain_of(&jws).ok_or_else(|| {
            format!("the certificate with which Peer {peer} signed is not to be had")
        })
    }

    fn chain_of(&self, jws: &Jws<'_>) -> Option<Vec<String>> {
        let mut chains = self.chains.iter();
        let chain = chains.find(|chain| chain[0].thumbprint == jws.thumbprint())?;
        Some(encode_chain(chain))
    }
}
