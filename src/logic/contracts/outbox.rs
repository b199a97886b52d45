//! Takes our signatures to the other Peers, until each has confirmed or the contract has expired.
//!
//! Our clock alone never takes a delivery out: one that seems to have expired rests until the other Peer agrees.

use std::sync::Arc;
use std::time::Duration;

use futures_util::future::join_all;

use super::backoff::seconds_until_retry;
use super::negotiator::Negotiator;
use super::snapshot::ContractSnapshot;
use super::unreadable::UnreadableRows;
use crate::adapters::peer_client::ManagerError;
use crate::adapters::store::{Actor, Delivery, StoreError};
use crate::standards::fsc::contract::{Contract, SignatureType};
use crate::standards::fsc::{self, PeerId};
use crate::support::jobs::{Job, JobError, JobName, Round};
use crate::support::metrics::METRICS;

/// How often the outbox is read when nothing in this process has added to it.
const POLL_INTERVAL: Duration = Duration::from_secs(1);
/// How long an attempt is left to whoever began it. A slower one is begun again, and its outcome is lost.
pub(super) const LEASE_SECONDS: i64 = 30;
/// The wait after a failure doubles from a second up to this.
const LONGEST_WAIT_SECONDS: i64 = 600;
const MAX_ATTEMPTS_PER_ROUND: usize = 32;

struct Failure {
    error: String,
    /// Whether the Peer said no, which waiting will not change.
    refused: bool,
}

/// Begins an attempt at each delivery that is due.
pub(crate) struct DeliverSignatures {
    negotiator: Negotiator,
    unreadable: UnreadableRows,
}

impl DeliverSignatures {
    pub(crate) fn new(negotiator: Negotiator) -> Self {
        Self {
            negotiator,
            unreadable: UnreadableRows::default(),
        }
    }
}

impl Job for DeliverSignatures {
    fn name(&self) -> JobName {
        JobName::new("deliveries")
    }

    async fn round(&mut self) -> Result<Round, JobError> {
        let name = self.name();
        let negotiator = self.negotiator.clone();

        let outbox = negotiator.store.outbox().await?;
        self.unreadable.report(name, outbox.unreadable);

        let due = negotiator.claim_due_deliveries(outbox.deliveries).await?;
        if !due.is_empty() {
            // The round does not wait, so that a Peer that hangs holds up no other.
            name.spawn(async move {
                if let Err(error) = negotiator.deliver(due).await {
                    name.failed(error);
                }
            });
        }
        Ok(Round::Succeeded)
    }

    async fn pause(&mut self) {
        let negotiator = &self.negotiator;
        let _ = tokio::time::timeout(POLL_INTERVAL, negotiator.outbox_filled.notified()).await;
    }
}

impl Negotiator {
    /// Claims a delivery by postponing it, so that other replicas leave it alone.
    async fn claim_due_deliveries(
        &self,
        mut outbox: Vec<Delivery>,
    ) -> Result<Vec<Delivery>, StoreError> {
        let snapshot = Arc::clone(&self.cache.recent());
        outbox.retain(|delivery| !snapshot.has_expired(&delivery.hash));
        let now = fsc::now();

        let stuck = outbox.iter().filter(|delivery| delivery.attempts > 0);
        METRICS.deliveries_stuck.set(stuck.count() as i64);

        let due = outbox
            .iter()
            .filter(|delivery| is_due(delivery, now))
            .take(MAX_ATTEMPTS_PER_ROUND);

        let mut claimed = Vec::new();
        for delivery in due {
            let leased = Delivery {
                next_attempt: now + LEASE_SECONDS,
                ..delivery.clone()
            };
            let is_ours = self.store.update_delivery(delivery, &leased).await?;
            if is_ours {
                claimed.push(leased);
            }
        }
        Ok(claimed)
    }

    /// Makes one attempt at each, all at once, and stores how it went.
    pub(super) async fn deliver(&self, deliveries: Vec<Delivery>) -> Result<(), StoreError> {
        let snapshot = self.cache.current().await?;

        let attempts = deliveries
            .iter()
            .map(|delivery| self.deliver_one(&snapshot, delivery));
        for stored in join_all(attempts).await {
            stored?;
        }
        Ok(())
    }

    async fn deliver_one(
        &self,
        snapshot: &ContractSnapshot,
        delivery: &Delivery,
    ) -> Result<(), StoreError> {
        if snapshot.has_expired(&delivery.hash) {
            return Ok(());
        }

        match self.send_signature(snapshot, delivery).await {
            Ok(()) => self.store.finish_delivery(delivery).await,
            Err(failure) => self.schedule_retry(delivery, failure).await,
        }
    }

    /// Also succeeds when there is nothing left to send.
    async fn send_signature(
        &self,
        snapshot: &ContractSnapshot,
        delivery: &Delivery,
    ) -> Result<(), Failure> {
        let kind = delivery.signature;
        let recipient = &delivery.peer_id;

        let Some(contract) = snapshot.contract(&delivery.hash) else {
            return Err(Failure {
                error: "the contract cannot be read".to_owned(),
                refused: false,
            });
        };
        let Some(jws) = contract.signatures.get(kind, self.own_id()) else {
            return Ok(());
        };

        // A Peer that did not answer may have moved. If no Directory says so, the address that we have must do.
        if delivery.attempts > 0 && !delivery.refused {
            let _ = self.look_up_manager(recipient).await;
        }
        let manager = self.manager_of(recipient).await;
        let manager = manager.map_err(|refusal| Failure {
            error: refusal.to_string(),
            refused: false,
        })?;

        // Our own proposal is submitted to a Peer that has not signed it. Any other signature is sent under its type.
        let is_our_proposal =
            kind == SignatureType::Accept && snapshot.sender(contract) == Some(self.own_id());

        let our_address = &self.role().address;
        let content = &contract.content;
        let sent = if is_our_proposal && !contract.signatures.has_any_of(recipient) {
            match manager.submit(our_address, content, jws).await {
                // After a renewal it has the contract already, and other software takes a submission only once.
                Err(error) if error.says_it_exists() => {
                    let signed = manager.sign(our_address, content, kind, jws).await;
                    signed.or(Err(error))
                }
                submitted => submitted,
            }
        } else {
            match manager.sign(our_address, content, kind, jws).await {
                // It may have lost the contract, and other software takes a new one only as a submission.
                Err(error) if is_our_proposal && !error.is_transient() => {
                    let submitted = manager.submit(our_address, content, jws).await;
                    submitted.or(Err(error))
                }
                signed => signed,
            }
        };
        match sent {
            Ok(()) => Ok(()),
            Err(error) => Err(Failure {
                refused: !error.is_transient(),
                error: self.explain(error).await,
            }),
        }
    }

    /// The other Peer gets our keys from our Manager. If that is down, its refusal only speaks of our signature.
    async fn explain(&self, error: ManagerError) -> String {
        let address = &self.role().address.clone();
        let own_manager = self.client.manager(self.own_id(), address);

        if matches!(self.actor, Actor::CommandLine(_))
            && matches!(error, ManagerError::Refused { .. })
            && let Err(ManagerError::Unreachable { .. }) = own_manager.peer_name().await
        {
            return format!(
                "our own Manager does not answer at {address}, where the other Peer must get our keys. \
                 Start `kerfstok serve`, which tries again, or mend `manager.address`. Meanwhile {error}"
            );
        }
        error.to_string()
    }

    async fn schedule_retry(
        &self,
        delivery: &Delivery,
        failure: Failure,
    ) -> Result<(), StoreError> {
        let Failure { error, refused } = failure;
        tracing::info!(
            contract = delivery.hash,
            peer = %delivery.peer_id,
            "a signature is not delivered: {error}"
        );

        let failed = Delivery {
            attempts: delivery.attempts.saturating_add(1),
            next_attempt: fsc::now() + seconds_until_retry(delivery.attempts, LONGEST_WAIT_SECONDS),
            error,
            refused,
            ..delivery.clone()
        };
        self.store.update_delivery(delivery, &failed).await?;
        Ok(())
    }

    /// Stops sending a contract to the Peers that have refused it and never signed it.
    pub(super) async fn give_up_on_refusers(&self, contract: &Contract) -> Result<(), StoreError> {
        let hash = &contract.content.hash;

        for delivery in self.store.deliveries().await? {
            let recipient = &delivery.peer_id;
            let never_took_it = delivery.refused
                && delivery.signature == SignatureType::Accept
                && !contract.signatures.has_any_of(recipient);

            if delivery.hash == *hash && never_took_it {
                self.store.abandon_deliveries(hash, recipient).await?;
            }
        }
        Ok(())
    }

    /// Stops sending a Peer our signatures on contracts that have expired both by our clock and by its own.
    pub(super) async fn drop_expired_deliveries(
        &self,
        snapshot: &ContractSnapshot,
        recipient: &PeerId,
        their_time: Option<i64>,
    ) -> Result<(), StoreError> {
        let Some(their_time) = their_time else {
            return Ok(());
        };
        let by_both_clocks = their_time.min(fsc::now());

        for delivery in self.store.deliveries().await? {
            let contract = snapshot.contract(&delivery.hash);
            let has_expired = contract.is_some_and(|one| one.content.not_after <= by_both_clocks);

            if has_expired && delivery.peer_id == *recipient {
                self.store.finish_delivery(&delivery).await?;
            }
        }
        Ok(())
    }
}

fn is_due(delivery: &Delivery, now: i64) -> bool {
    // No wait is that long, so a wrong clock has set it.
    let is_too_far_ahead = delivery.next_attempt > now + 2 * LONGEST_WAIT_SECONDS;
    delivery.next_attempt <= now || is_too_far_ahead
}
