//! Keeps a log's [`RetentionState`] in the database, where replicas and commands share it.

use super::error::SealError;
use super::purger::{Purged, Purger};
use super::retention::Period;
use super::retention_state::{RetentionState, Rule};
use super::rows::commit_time;
use super::signer::CheckpointSigner;
use crate::adapters::store::{Actor, Log, Store, StoreError};
use crate::standards::fsc;
use crate::support::{clock, other_clocks};

const HOUR: i64 = 3600;
const DAY: i64 = 24 * HOUR;

pub(crate) struct RetentionKeeper {
    store: Store,
    signer: CheckpointSigner,
    log: Log,
    actor: Actor,
}

/// A retention that `serve` does not apply yet.
pub(crate) struct WaitingRetention {
    pub(crate) log: Log,
    /// In ISO 8601.
    pub(crate) period: String,
    /// How many rows will have expired by then.
    pub(crate) rows: u64,
    /// The Unix second at which it is applied, if `serve` keeps running.
    pub(crate) ends_at: i64,
    /// True if the period is not new, and the wait is for a clock that has leapt ahead.
    pub(crate) doubts_clock: bool,
}

/// Whether `kerfstok purge` goes by this machine's clock when nothing confirms it.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum ClockTrust {
    OnlyIfConfirmed,
    Always,
}

/// The time from which `kerfstok purge` counts its period back, in Unix seconds.
#[derive(Clone, Copy)]
pub(crate) enum PurgeTime {
    Now(i64),
    /// The clock is far ahead of this, the last time that the database knows to have come.
    LastKnown(i64),
    /// The clock is ahead of this, the time that the other Peers give.
    OfOtherPeers(i64),
}

pub(super) struct StoredState {
    pub(super) state: RetentionState,
    pub(super) version: i64,
}

impl RetentionKeeper {
    pub(crate) fn new(signer: CheckpointSigner, log: Log) -> Self {
        Self {
            store: signer.store().clone(),
            signer,
            log,
            actor: Actor::Serve,
        }
    }

    /// The journal names `actor` for what this does, and not `serve`.
    pub(crate) fn by(self, actor: Actor) -> Self {
        Self { actor, ..self }
    }

    /// What `serve` waits for, or will when it is started with the period `configured`. Changes nothing.
    pub(crate) async fn would_wait(
        &self,
        configured: &Period,
    ) -> Result<Option<WaitingRetention>, SealError> {
        let mut state = self.load(configured).await?.state;
        state.advance(configured, clock::now().as_millisecond(), 0);

        // The stored count may be an hour old, and from before an import.
        self.count_waiting_rows(&mut state).await?;
        Ok(WaitingRetention::of(self.log, &state))
    }

    pub(crate) async fn time_for_purge(
        &self,
        period: &Period,
        trust: ClockTrust,
    ) -> Result<PurgeTime, SealError> {
        let now = fsc::now();
        if trust == ClockTrust::Always || other_clocks::confirm_ours() {
            return Ok(PurgeTime::Now(now));
        }

        let gap = believed_gap(period, now);
        let last_known = self.last_known_time(period, now - gap / 2).await?;
        let doubtful = last_known.filter(|time| now - time > gap);

        Ok(match (doubtful, other_clocks::earlier_time()) {
            (Some(time), _) => PurgeTime::LastKnown(time),
            (None, Some(time)) => PurgeTime::OfOtherPeers(time.as_second()),
            (None, None) => PurgeTime::Now(now),
        })
    }

    /// The last time that the database knows to have come. `None` if all of it is younger than `settled`.
    ///
    /// A younger commit may have been made by the very clock that is in question, so it proves nothing.
    async fn last_known_time(
        &self,
        period: &Period,
        settled: i64,
    ) -> Result<Option<i64>, SealError> {
        let state = self.load(period).await?.state;

        let mut last_known = state.applied.map(|rule| rule.as_of());
        for log in Log::BOTH {
            last_known = last_known.max(self.store.last_commit_before(log, settled).await?);
        }
        Ok(last_known)
    }

    /// Purges without a wait, and lets `serve` go on with this period.
    pub(crate) async fn apply_now(
        &self,
        period: &Period,
        time: PurgeTime,
    ) -> Result<Purged, SealError> {
        let purger = Purger::new(self.signer.clone());
        let purged = purger
            .remove_expired(self.log, period, time.as_of(), &self.actor)
            .await?;

        let state = RetentionState {
            applied: Some(Rule {
                period: period.clone(),
                clock: time.as_of().saturating_mul(1000),
            }),
            waiting: None,
        };
        // A running `serve` moves the row on too, so this may take another attempt.
        while !self
            .save(&state, self.store.retention(self.log).await?.version)
            .await?
        {}
        Ok(purged)
    }

    /// Without a period rows are kept for ever, so any period that comes after that is new.
    pub(super) async fn forget_period(&self) -> Result<(), SealError> {
        loop {
            let row = self.store.retention(self.log).await?;
            let has_period = match row.version {
                0 => self.rule_of_last_cut().await?.is_some(),
                _ => row.applied_period.is_some() || row.waiting_period.is_some(),
            };

            // A role that never purges may not write the row, and has no need to.
            if !has_period || self.save(&RetentionState::default(), row.version).await? {
                return Ok(());
            }
        }
    }

    pub(super) async fn load(&self, configured: &Period) -> Result<StoredState, SealError> {
        let row = self.store.retention(self.log).await?;

        let mut state = RetentionState::from_row(&row);
        if row.version == 0 {
            // Another period than that of the last cut may have been in force since, so only the same one is known.
            let last = self.rule_of_last_cut().await?;
            state.applied = last.filter(|rule| rule.period == *configured);
        }
        Ok(StoredState {
            state,
            version: row.version,
        })
    }

    /// False if somebody else has saved a state since `version`.
    pub(super) async fn save(
        &self,
        state: &RetentionState,
        version: i64,
    ) -> Result<bool, StoreError> {
        let row = state.to_row(version);
        let author = self.signer.author(&self.actor);
        self.store.save_retention(self.log, row, author).await
    }

    /// Counts the sealed rows that will have expired when the wait ends.
    pub(super) async fn count_waiting_rows(
        &self,
        state: &mut RetentionState,
    ) -> Result<(), SealError> {
        let Some(waiting) = &mut state.waiting else {
            return Ok(());
        };

        let purger = Purger::new(self.signer.clone());
        let period = &waiting.rule.period;
        let expired = purger.count_expired(self.log, period, waiting.ends_at());
        waiting.rows = Some(expired.await?.rows);
        Ok(())
    }

    /// Release 0.1.0 stored no state. The period of its last purge, which is signed, is not new.
    async fn rule_of_last_cut(&self) -> Result<Option<Rule>, SealError> {
        let latest = self.signer.latest(self.log).await?;
        let Some(cut) = latest.and_then(|latest| latest.checkpoint.cut) else {
            return Ok(None);
        };

        let last_known = self.last_commit_time().await?.max(cut.purged_at);
        Ok(cut.retention.parse().ok().map(|period| Rule {
            period,
            clock: last_known.saturating_mul(1000),
        }))
    }

    async fn last_commit_time(&self) -> Result<i64, StoreError> {
        let mut last = 0;
        for log in Log::BOTH {
            let head = self.store.latest_seal(log).await?.head;
            last = last.max(commit_time(head));
        }
        Ok(last)
    }
}

impl WaitingRetention {
    /// What the last round of `serve` has stored. `None` also while it has not counted the rows.
    pub(crate) async fn stored(store: &Store, log: Log) -> Result<Option<Self>, StoreError> {
        let row = store.retention(log).await?;
        Ok(Self::of(log, &RetentionState::from_row(&row)))
    }

    pub(super) fn of(log: Log, state: &RetentionState) -> Option<Self> {
        let waiting = state.waiting.as_ref()?;
        let applied = state.applied.as_ref();

        Some(Self {
            log,
            period: waiting.rule.period.to_string(),
            rows: waiting.rows?,
            ends_at: waiting.ends_at(),
            doubts_clock: applied.is_some_and(|applied| applied.period == waiting.rule.period),
        })
    }
}

impl std::fmt::Display for WaitingRetention {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let Self { period, rows, .. } = self;
        let log = self.log.name();
        let date = fsc::rfc3339(self.ends_at);

        if self.doubts_clock {
            write!(
                f,
                "the clock is over a week ahead of the last purge of the {log}, so the retention of {period} waits: \
                 `serve` applies it from {date}, and {rows} {log} will then go. Check the clock. If it is right, \
                 `kerfstok purge --trust-clock` applies it now"
            )
        } else {
            write!(
                f,
                "the retention of {period} for the {log} is new or shorter, so it waits: `serve` applies it from \
                 {date}, and {rows} {log} will then go. `kerfstok purge` applies it now"
            )
        }
    }
}

impl PurgeTime {
    pub(crate) fn as_of(self) -> i64 {
        match self {
            Self::Now(time) | Self::LastKnown(time) | Self::OfOtherPeers(time) => time,
        }
    }
}

/// How many seconds the clock of `kerfstok purge` may be ahead of the last known time.
fn believed_gap(period: &Period, now: i64) -> i64 {
    let length = period.length(now).as_secs().cast_signed();

    // A nightly run must work, and with a long period a monthly one. Yet a wrong clock must not take a young row.
    let between_runs = (length / 10).clamp(2 * DAY, 35 * DAY);
    between_runs.min(length / 2).max(HOUR)
}
