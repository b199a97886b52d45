//! Signs our contracts again when our certificate has been renewed, and sends the new signatures.
//!
//! The job compares the stored signatures with the certificate in use. So it does not matter when the renewal took
//! place, or whether an earlier round was cut short.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;
use std::time::{Duration, Instant};

use super::negotiator::Negotiator;
use super::snapshot::ContractSnapshot;
use super::unreadable::UnreadableRows;
use super::verify::{Chain, RevokedKey, verify_earlier_signature};
use crate::adapters::store::{Act, Delivery, Signature};
use crate::pki::{Certificate, Jws, Usage};
use crate::standards::fsc::contract::{Content, Contract, SignatureType};
use crate::standards::fsc::{self, PeerId};
use crate::support::jobs::{Job, JobError, JobName, Round};

const INTERVAL: Duration = Duration::from_secs(1);
/// How often it looks although neither a contract nor our certificate has changed. An old one may have ended.
const LONGEST_REST: Duration = Duration::from_secs(60);
/// Each is a commit, and then a call to every other Peer on the contract.
const MAX_PER_ROUND: usize = 32;

pub(crate) struct RenewSignatures {
    negotiator: Negotiator,
    /// The thumbprints of the certificates that this process has run with, the current one last.
    used: Vec<String>,
    /// The contracts that this process has signed again with the current one.
    renewed: HashSet<String>,
    /// The contracts as they were when nothing was left to do, and when that was.
    settled: Option<(Arc<ContractSnapshot>, Instant)>,
    problems: UnreadableRows,
}

/// A signature of ours that was made with another certificate than the current one.
struct Outdated<'a> {
    content: &'a Content,
    signature: Signature,
    thumbprint: String,
    recipients: Vec<PeerId>,
}

/// This Peer's certificates.
struct OwnCertificates {
    current: Certificate,
    chains: Vec<Chain>,
    first_uses: HashMap<String, i64>,
}

impl Job for RenewSignatures {
    fn name(&self) -> JobName {
        JobName::new("signatures").part("renew")
    }

    async fn round(&mut self) -> Result<Round, JobError> {
        let local = self.negotiator.client.local().clone();
        let credential = local.credential.get();
        self.note_certificate(credential.certificate());

        let snapshot = Arc::clone(&self.negotiator.cache.recent());
        if let Some((settled, since)) = &self.settled
            && Arc::ptr_eq(settled, &snapshot)
            && since.elapsed() < LONGEST_REST
        {
            return Ok(Round::Succeeded);
        }

        // The other Peers would refuse what it signs.
        let chain = Certificate::ders(credential.chain());
        if local.trust.verify(&chain, Usage::Any).is_err() {
            return Ok(Round::Inconclusive);
        }

        let store = &self.negotiator.store;
        store.remember_certificate(credential.chain()).await?;
        let stored = store.certificates().await?;
        let own = OwnCertificates {
            current: credential.certificate().clone(),
            chains: stored.iter().map(|one| Certificate::ders(one)).collect(),
            first_uses: store.first_uses().await?,
        };

        let snapshot = self.negotiator.cache.current().await?;
        let is_done = self.renew_some(&snapshot, &own).await?;
        self.settled = is_done.then(|| (snapshot, Instant::now()));
        Ok(Round::Succeeded)
    }

    async fn pause(&mut self) {
        tokio::time::sleep(INTERVAL).await;
    }
}

impl RenewSignatures {
    pub(crate) fn new(negotiator: Negotiator) -> Self {
        Self {
            negotiator,
            used: Vec::new(),
            renewed: HashSet::new(),
            settled: None,
            problems: UnreadableRows::default(),
        }
    }

    fn note_certificate(&mut self, current: &Certificate) {
        if self.used.last() != Some(&current.thumbprint) {
            self.used.push(current.thumbprint.clone());
            self.renewed.clear();
            self.settled = None;
        }
    }

    /// False if some are left for the next round.
    async fn renew_some(
        &mut self,
        snapshot: &ContractSnapshot,
        own: &OwnCertificates,
    ) -> Result<bool, JobError> {
        let negotiator = self.negotiator.clone();
        let trust = &negotiator.client.local().trust;
        let outbox = negotiator.store.deliveries().await?;

        let mut due: Vec<_> = snapshot
            .contracts()
            .filter_map(|contract| negotiator.outdated_on(contract, &own.current, &outbox))
            .collect();
        due.retain(|outdated| self.should_renew(outdated, own));

        let mut problems = Vec::new();
        let mut count = 0;
        for Outdated {
            content,
            signature,
            recipients,
            ..
        } in due
        {
            if count == MAX_PER_ROUND {
                return Ok(false);
            }
            let hash = &content.hash;
            let kind = signature.kind;

            // The old one must be real, or a row in the database or a leaked key could have us accept a contract.
            let revoked_key = match kind {
                SignatureType::Accept => RevokedKey::IsRefused,
                SignatureType::Reject | SignatureType::Revoke => RevokedKey::Counts,
            };
            let mut earlier =
                verify_earlier_signature(trust, &own.chains, content, &signature, revoked_key)
                    .map(drop);
            if earlier.is_ok() && kind == SignatureType::Accept {
                earlier = negotiator.check_may_renew(content, &signature.jws).await;
            }
            if let Err(why) = earlier {
                problems.push(format!(
                    "our {kind} of contract {hash} is not renewed; if you stand by it, \
                     run `kerfstok contract {kind}`: {why}"
                ));
                continue;
            }

            let now = fsc::now();
            negotiator
                .sign_for(&recipients, content, kind, Act::Renew, now, now)
                .await?;
            negotiator.outbox_filled.notify_one();
            tracing::info!(
                contract = hash,
                "renewed our {kind} with the new certificate"
            );
            self.renewed.insert(hash.clone());
            count += 1;
        }

        self.problems.report(self.name(), problems);
        Ok(true)
    }

    /// Replicas get a new certificate one by one. One that still has the old must not undo the work of the others.
    fn should_renew(&self, outdated: &Outdated<'_>, own: &OwnCertificates) -> bool {
        let trust = &self.negotiator.client.local().trust;
        let mut chains = own.chains.iter();
        let chain =
            chains.find(|chain| Certificate::thumbprint_of(&chain[0]) == outdated.thumbprint);
        let Some(Ok(signer)) = chain.map(|chain| trust.verify(chain, Usage::Any)) else {
            return true;
        };

        // Once only, so that two replicas that each hold theirs for the newer one do not take turns for ever.
        if self.renewed.contains(&outdated.content.hash) {
            return false;
        }
        let novelty = |one: &Certificate| (one.not_before, own.first_uses.get(&one.thumbprint));
        let was_replaced_here = self.used.contains(&outdated.thumbprint);
        was_replaced_here || novelty(&own.current) >= novelty(signer.certificate())
    }
}

impl Negotiator {
    fn outdated_on<'a>(
        &self,
        contract: &'a Contract,
        current: &Certificate,
        outbox: &[Delivery],
    ) -> Option<Outdated<'a>> {
        let content = &contract.content;
        if content.not_after <= fsc::now() {
            return None;
        }

        // A Peer that has our ending needs no other. One that still waits would refuse it under an expired certificate.
        let (kind, recipients) = if contract.signatures.has_ending() {
            let kind = self.our_ending(contract)?;
            let waiting = outbox
                .iter()
                .filter(|delivery| delivery.hash == content.hash && delivery.signature == kind);
            let recipients: Vec<_> = waiting.map(|delivery| delivery.peer_id.clone()).collect();
            if recipients.is_empty() {
                return None;
            }
            (kind, recipients)
        } else {
            (SignatureType::Accept, self.other_peers(content))
        };

        let jws = contract.signatures.get(kind, self.own_id())?;
        let thumbprint = Jws::parse(jws).ok()?.thumbprint().to_owned();
        (thumbprint != current.thumbprint).then(|| Outdated {
            content,
            signature: Signature {
                kind,
                signer: self.own_id().clone(),
                jws: jws.to_owned(),
            },
            thumbprint,
            recipients,
        })
    }
}
