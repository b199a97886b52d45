//! Seals one log at an interval. Every replica runs this, and they take turns.

use std::time::{Duration, Instant};

use super::checkpoint::Checkpoint;
use super::error::SealError;
use super::sealer::Sealer;
use super::signer::CheckpointSigner;
use super::vanished_seals::require_seals_in_place;
use crate::adapters::store::{FirstRow, Log, Store};
use crate::standards::fsc;
use crate::support::jobs::{Job, JobError, JobName, Round};
use crate::support::metrics::METRICS;

pub(super) struct SealJob {
    store: Store,
    signer: CheckpointSigner,
    log: Log,
    interval: Duration,
    /// The latest checkpoint as of the round before.
    seen: Option<Checkpoint>,
    backlog: Option<Backlog>,
}

/// The oldest row that waits for its seal, and since when this job has seen it wait.
struct Backlog {
    row: FirstRow,
    since: Instant,
}

impl SealJob {
    pub(super) fn new(signer: CheckpointSigner, log: Log, interval: Duration) -> Self {
        Self {
            store: signer.store().clone(),
            signer,
            log,
            interval,
            seen: None,
            backlog: None,
        }
    }

    /// The oldest row that waits for its seal.
    async fn oldest_unsealed(&self) -> Result<Option<FirstRow>, SealError> {
        // The signature is not checked here, so that the lag also shows while a bad one blocks sealing.
        let state = self.store.latest_seal(self.log).await?;
        let latest = state.latest.and_then(|jws| Checkpoint::claimed(&jws).ok());
        let sealed_through = latest.map_or(0, |latest| latest.position);

        Ok(self.store.first_row(self.log, sealed_through).await?)
    }

    /// History that shrinks under a running process is not sealed again as if nothing had happened.
    async fn refuse_rollback(&mut self) -> Result<(), SealError> {
        let latest = match self.signer.latest(self.log).await? {
            Some(opened) => opened.checkpoint,
            None => self.signer.empty_checkpoint(self.log.name()),
        };

        if let Some(seen) = &self.seen
            && latest.tree.size() < seen.tree.size()
            && latest.restored_since(seen).is_none()
        {
            let problem = format!("the seals of the {} have gone back", self.log.name());
            return Err(SealError::Tampered(problem));
        }
        self.seen = Some(latest);
        Ok(())
    }

    fn export_lag(&mut self, oldest_unsealed: Option<FirstRow>) {
        self.backlog = match (oldest_unsealed, self.backlog.take()) {
            (Some(row), Some(backlog)) if backlog.row.position == row.position => Some(backlog),
            (Some(row), _) => Some(Backlog {
                row,
                since: Instant::now(),
            }),
            (None, _) => None,
        };

        // A position that a wrong clock has put ahead tells no age, and must not blind the alert.
        let lag = self.backlog.as_ref().map_or(0, |backlog| {
            let age = fsc::now() - backlog.row.committed_at;
            age.max(backlog.since.elapsed().as_secs().cast_signed())
        });
        let labels = [("log", self.log.name())];
        METRICS.seal_lag.get_or_create(&labels).set(lag);
    }

    /// From the database, so that every replica shows a loss that any of them has noticed, also after a restart.
    async fn export_losses(&self) -> Result<(), SealError> {
        let losses = self.store.undeclared_losses(self.log).await?;

        let labels = [("log", self.log.name())];
        METRICS
            .lost_commits
            .get_or_create(&labels)
            .set(losses.len() as i64);
        Ok(())
    }
}

impl Job for SealJob {
    fn name(&self) -> JobName {
        JobName::new("seal").part(self.log.name())
    }

    async fn round(&mut self) -> Result<Round, JobError> {
        self.signer.claim_database().await?;

        let oldest_unsealed = self.oldest_unsealed().await?;
        self.export_lag(oldest_unsealed);
        self.export_losses().await?;
        self.refuse_rollback().await?;
        require_seals_in_place(&self.store, self.log).await?;
        if oldest_unsealed.is_none() {
            return Ok(Round::Succeeded);
        }

        // Before the lease, so that a replica whose certificate has expired leaves the turn to the others.
        self.signer.require_valid_certificate()?;
        let lease = format!("seal {}", self.log.name());
        if !self.store.take_lease(lease, self.interval).await? {
            return Ok(Round::Inconclusive);
        }

        Sealer::new(self.signer.clone()).seal(self.log).await?;
        let latest = self.signer.latest(self.log).await?;
        self.seen = latest.map(|opened| opened.checkpoint);
        self.export_lag(None);
        Ok(Round::Succeeded)
    }

    async fn pause(&mut self) {
        tokio::time::sleep(self.interval).await;
    }
}
