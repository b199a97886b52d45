//! Reports the contracts whose signer's certificate has been revoked, and gets the certificates that we lack.

use std::collections::{BTreeSet, HashMap, HashSet};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use super::directory::manager_unreachable;
use super::negotiator::Negotiator;
use super::signers::Signers;
use super::snapshot::ContractSnapshot;
use super::verify::{RevokedKey, verify_earlier_signature};
use crate::adapters::store::Signature;
use crate::standards::fsc::contract::SignatureType;
use crate::standards::fsc::{PeerId, Refusal};
use crate::support::jobs::{Job, JobError, JobName, Round};
use crate::support::metrics::METRICS;

const TASK: JobName = JobName::new("signatures").part("revoked");
const INTERVAL: Duration = Duration::from_secs(2);
/// Contracts also end by time, and another replica may have fetched a certificate.
const RELOAD_INTERVAL: Duration = Duration::from_secs(60);
/// How often one Peer is asked for a certificate that we lack.
const ASK_INTERVAL: Duration = Duration::from_secs(5 * 60);
const MAX_ASKED_PER_ROUND: usize = 8;

pub(crate) struct WatchSigners {
    negotiator: Negotiator,
    signers: Signers,
    /// The contracts from which `signers` was made, and when.
    loaded: Option<(Arc<ContractSnapshot>, Instant)>,
    has_fetched: Arc<AtomicBool>,
    asked: HashMap<PeerId, Instant>,
    /// The warnings that have been given and still hold.
    warned: HashSet<String>,
}

impl Job for WatchSigners {
    fn name(&self) -> JobName {
        TASK
    }

    async fn round(&mut self) -> Result<Round, JobError> {
        // A list may name a signer while the database is down.
        let reloaded = self.reload_if_outdated().await;
        self.report_revoked();
        reloaded?;

        self.ask_for_missing_certificates();
        Ok(Round::Succeeded)
    }

    async fn pause(&mut self) {
        tokio::time::sleep(INTERVAL).await;
    }
}

impl WatchSigners {
    pub(crate) fn new(negotiator: Negotiator) -> Self {
        Self {
            negotiator,
            signers: Signers::default(),
            loaded: None,
            has_fetched: Arc::default(),
            asked: HashMap::new(),
            warned: HashSet::new(),
        }
    }

    async fn reload_if_outdated(&mut self) -> Result<(), JobError> {
        let negotiator = &self.negotiator;
        let snapshot = Arc::clone(&negotiator.cache.recent());

        if !self.has_fetched.swap(false, Ordering::Relaxed)
            && let Some((loaded, since)) = &self.loaded
            && Arc::ptr_eq(loaded, &snapshot)
            && since.elapsed() < RELOAD_INTERVAL
        {
            return Ok(());
        }

        let trust = &negotiator.client.local().trust;
        self.signers = Signers::load(&negotiator.store, trust, &snapshot).await?;
        self.loaded = Some((snapshot, Instant::now()));
        Ok(())
    }

    fn report_revoked(&mut self) {
        let revoked = self.signers.revoked();

        let contracts: HashSet<_> = revoked.iter().map(|signer| &signer.0.hash).collect();
        METRICS
            .contracts_with_revoked_signer
            .set(contracts.len() as i64);

        let warnings: HashSet<_> = revoked.iter().map(ToString::to_string).collect();
        for warning in warnings.difference(&self.warned) {
            tracing::warn!("{warning}");
        }
        self.warned = warnings;
    }

    /// Release 0.1.0 did not keep them.
    fn ask_for_missing_certificates(&mut self) {
        self.asked.retain(|_, when| when.elapsed() < ASK_INTERVAL);

        let due: BTreeSet<_> = self
            .signers
            .without_certificate()
            .map(|acceptance| acceptance.signer.clone())
            .filter(|peer| peer != self.negotiator.own_id() && !self.asked.contains_key(peer))
            .collect();

        for peer in due.into_iter().take(MAX_ASKED_PER_ROUND) {
            self.asked.insert(peer.clone(), Instant::now());

            let negotiator = self.negotiator.clone();
            let has_fetched = self.has_fetched.clone();
            TASK.spawn(async move {
                match negotiator.fetch_signer_certificates(&peer).await {
                    Ok(()) => has_fetched.store(true, Ordering::Relaxed),
                    Err(error) => {
                        tracing::info!(%peer, "a signer's certificate is not known: {error}")
                    }
                }
            });
        }
    }
}

impl Negotiator {
    /// Stores those certificates in a Peer's JWKS with which it has accepted a contract.
    async fn fetch_signer_certificates(&self, peer: &PeerId) -> Result<(), Refusal> {
        let jwks = self.manager_of(peer).await?.jwks().await;
        let chains: Vec<_> = jwks.map_err(manager_unreachable)?.chains().collect();
        let trust = &self.client.local().trust;
        let snapshot = self.cache.current().await?;

        let mut used = Vec::new();
        for contract in snapshot.contracts() {
            let Some(jws) = contract.signatures.get(SignatureType::Accept, peer) else {
                continue;
            };
            let signature = Signature {
                kind: SignatureType::Accept,
                signer: peer.clone(),
                jws: jws.to_owned(),
            };

            let content = &contract.content;
            if let Ok(chain) =
                verify_earlier_signature(trust, &chains, content, &signature, RevokedKey::Counts)
                && !used.contains(&chain)
            {
                used.push(chain);
            }
        }

        for chain in used {
            self.store.remember_signer(chain).await?;
        }
        Ok(())
    }
}
