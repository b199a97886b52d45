//! Purges one log as its rows expire. Every replica runs this, and they take turns.

use std::time::{Duration, Instant};

use super::error::SealError;
use super::purger::Purger;
use super::retention::Period;
use super::retention_keeper::{RetentionKeeper, StoredState, WaitingRetention};
use super::retention_state::RetentionState;
use super::signer::CheckpointSigner;
use crate::adapters::store::{Actor, Log, Store};
use crate::standards::fsc;
use crate::support::jobs::{Job, JobError, JobName, Round};
use crate::support::metrics::METRICS;
use crate::support::{clock, other_clocks};

const MAX_PURGE_INTERVAL: Duration = Duration::from_secs(3600);

pub(crate) struct PurgeJob {
    store: Store,
    purger: Purger,
    keeper: RetentionKeeper,
    log: Log,
    configured: Period,
    /// How often this replica moves the state on, and asks for the turn.
    seal_interval: Duration,
    /// How often any replica gets it.
    purge_interval: Duration,
    last_seen: Option<Sighting>,
}

/// A version of the stored state, and since when this replica knows that it is there.
struct Sighting {
    version: i64,
    at: Instant,
}

impl PurgeJob {
    pub(crate) fn new(
        signer: CheckpointSigner,
        log: Log,
        configured: Period,
        seal_interval: Duration,
    ) -> Self {
        // Each purge signs anew for every Peer that it touches, so it waits for a hundredth of the period.
        let hundredth = configured.length(fsc::now()) / 100;
        let purge_interval = hundredth.min(MAX_PURGE_INTERVAL).max(seal_interval);

        Self {
            store: signer.store().clone(),
            purger: Purger::new(signer.clone()),
            keeper: RetentionKeeper::new(signer, log),
            log,
            configured,
            seal_interval,
            purge_interval,
            last_seen: None,
        }
    }

    /// Adds this replica's running time to the stored state. `None` if another replica was first.
    ///
    /// Only the time in which nobody else has changed the state is added, so replicas never count a moment twice.
    async fn advance(&mut self) -> Result<Option<RetentionState>, SealError> {
        let StoredState { mut state, version } = self.keeper.load(&self.configured).await?;
        let read_at = Instant::now();
        let elapsed = match &self.last_seen {
            Some(seen) if seen.version == version => read_at - seen.at,
            _ => Duration::ZERO,
        };

        let before = state.to_row(version);
        let now = other_clocks::earlier_time().unwrap_or_else(clock::now);
        state.advance(
            &self.configured,
            now.as_millisecond(),
            elapsed.as_millis() as i64,
        );

        // A write without news would only keep the other replica from adding its time.
        let has_changed = state.to_row(version) != before;
        if has_changed && !self.keeper.save(&state, version).await? {
            return Ok(None);
        }
        self.last_seen = Some(Sighting {
            version: version + i64::from(has_changed),
            at: read_at,
        });
        Ok(Some(state))
    }

    /// Counts what a waiting retention will take, and tells the operator.
    async fn count_and_warn(&mut self, state: &mut RetentionState) -> Result<(), SealError> {
        self.keeper.count_waiting_rows(state).await?;
        let Some(counted) = &state.waiting else {
            return Ok(());
        };

        // Counting may take long, and other replicas have moved the state on meanwhile.
        let mut stored = self.keeper.load(&self.configured).await?;
        if let Some(waiting) = &mut stored.state.waiting
            && waiting.rule.period == counted.rule.period
        {
            waiting.rows = counted.rows;
            let was_saved = self.keeper.save(&stored.state, stored.version).await?;
            if let Some(seen) = &mut self.last_seen
                && was_saved
                && seen.version == stored.version
            {
                seen.version += 1;
            }
        }

        if let Some(waiting) = WaitingRetention::of(self.log, state)
            && waiting.rows > 0
        {
            tracing::warn!("{waiting}");
        }
        Ok(())
    }

    async fn work(&mut self) -> Result<Round, SealError> {
        let Some(mut state) = self.advance().await? else {
            return Ok(Round::Inconclusive);
        };

        let lease = format!("purge {}", self.log.name());
        let has_turn = self.store.take_lease(lease, self.purge_interval).await?;

        let is_uncounted = state.waiting.as_ref().is_some_and(|it| it.rows.is_none());
        if has_turn || is_uncounted {
            self.count_and_warn(&mut state).await?;
        }
        let waiting_rows = state.waiting.and_then(|waiting| waiting.rows).unwrap_or(0);
        METRICS
            .retention_waiting_rows
            .get_or_create(&[("log", self.log.name())])
            .set(waiting_rows.cast_signed());

        if has_turn && let Some(rule) = state.applied {
            let purge =
                self.purger
                    .remove_expired(self.log, &rule.period, rule.as_of(), &Actor::Serve);
            purge.await?;
        }
        Ok(Round::succeeded_if(has_turn))
    }
}

/// For a log without a period: `serve` does this once at its start, in place of the job.
pub(crate) async fn keep_for_ever(signer: CheckpointSigner, log: Log) {
    // The process can serve without this, and a seal that does not open is reported by the sealing job too.
    if let Err(error) = RetentionKeeper::new(signer, log).forget_period().await {
        JobName::new("purge").failed(error);
    }
}

impl Job for PurgeJob {
    fn name(&self) -> JobName {
        JobName::new("purge").part(self.log.name())
    }

    async fn round(&mut self) -> Result<Round, JobError> {
        match self.work().await {
            // Another purge is doing the same work.
            Err(SealError::Overtaken) => Ok(Round::Inconclusive),
            outcome => Ok(outcome?),
        }
    }

    async fn pause(&mut self) {
        tokio::time::sleep(self.seal_interval).await;
    }
}
