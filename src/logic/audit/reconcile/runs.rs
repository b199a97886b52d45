//! Reconciliations that run in the background, and leave their progress and outcome in the database.

use std::cmp::Reverse;
use std::collections::HashMap;
use std::convert::Infallible;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use serde::de::DeserializeOwned;

use super::expectations::Expectations;
use super::summary::{ListedFinding, StoredReport, Summary};
use super::terms::Reconciliation;
use crate::adapters::peer_client::ManagerClient;
use crate::adapters::store::{Actor, Author, RunRow, Runs, Store, StoreError, report_unreadable};
use crate::pki::LocalPeer;
use crate::standards::fsc::{self, PeerId};
use crate::support::metrics::METRICS;
use crate::support::text::{printable, with_causes};

const GRACE: Duration = Duration::from_secs(60);
/// Nobody watches a scheduled run, and another Manager could serve pages without end.
const MAX_HOURS: u64 = 2;
/// How often a run stores its progress, which also shows that it is alive.
const HEARTBEAT_INTERVAL: Duration = Duration::from_secs(1);
/// A run without a heartbeat for longer than this has lost its process.
const MAX_SILENCE_SECONDS: i64 = 60;
/// How long a failure is shown if no run follows it.
const FAILURE_SHOWN_SECONDS: i64 = 7 * 24 * 60 * 60;

pub(crate) struct Run {
    /// When it started, in Unix microseconds.
    pub(crate) id: i64,
    pub(crate) peer: PeerId,
    pub(crate) after: Option<i64>,
    pub(crate) before: Option<i64>,
    pub(crate) started_by: StartedBy,
    pub(crate) records_read: i64,
    pub(crate) state: RunState,
}

/// In Unix seconds. Both ends are exclusive, and `None` leaves one open.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Period {
    pub(crate) after: Option<i64>,
    pub(crate) before: Option<i64>,
}

pub(crate) enum StartedBy {
    Schedule,
    /// Somebody with the admin token of this name.
    Token(String),
}

pub(crate) enum RunState {
    Running,
    /// Its process stopped before it had an outcome.
    Interrupted,
    Failed(String),
    Finished(Summary),
}

impl Run {
    /// Stores a run that [`Run::carry_out`] must then be called on.
    pub(crate) async fn begin(
        local: &LocalPeer,
        store: &Store,
        peer: PeerId,
        Period { after, before }: Period,
        started_by: StartedBy,
    ) -> Result<Self, StoreError> {
        let run = Self {
            id: jiff::Timestamp::now().as_microsecond(),
            peer,
            after,
            before,
            started_by,
            records_read: 0,
            state: RunState::Running,
        };

        let actor = &run.actor();
        store.add_run(run.to_row(), Author { local, actor }).await?;
        Ok(run)
    }

    pub(crate) async fn load(store: &Store, which: Runs) -> Result<Vec<Self>, StoreError> {
        let mut runs = Vec::new();
        for row in store.runs(which).await? {
            let name = format!("the reconciliation {}", row.id);
            match Self::from_row(row) {
                Ok(run) => runs.push(run),
                Err(fault) => report_unreadable("reconciliations", name, fault),
            }
        }
        Ok(runs)
    }

    /// The runs that still say something about each Peer, the newest first.
    pub(crate) async fn latest(store: &Store) -> Result<Vec<Self>, StoreError> {
        // They are loaded newest first, so those that a Peer has here are all later than the next one.
        let mut by_peer = HashMap::<PeerId, Vec<Self>>::new();
        for run in Self::load(store, Runs::All).await? {
            let later = by_peer.entry(run.peer.clone()).or_default();
            if !run.is_outdated_by(later) {
                later.push(run);
            }
        }

        let mut runs: Vec<Self> = by_peer.into_values().flatten().collect();
        runs.sort_by_key(|run| Reverse(run.id));
        Ok(runs)
    }

    pub(crate) async fn findings(&self, store: &Store) -> Result<Vec<ListedFinding>, StoreError> {
        match store.findings_of(self.id).await? {
            Some(json) => from_json(&json),
            None => Ok(Vec::new()),
        }
    }

    pub(crate) fn is_scheduled(&self) -> bool {
        matches!(self.started_by, StartedBy::Schedule)
    }

    /// In Unix seconds.
    pub(crate) fn started_at(&self) -> i64 {
        self.id / 1_000_000
    }

    /// Reconciles, and stores the outcome. To find the `manager` may take time: the run counts as running meanwhile.
    pub(crate) async fn carry_out(
        &self,
        local: &LocalPeer,
        store: &Store,
        expectations: Expectations,
        manager: impl Future<Output = Result<ManagerClient, String>>,
    ) {
        let records_read = AtomicU64::new(0);
        let outcome = tokio::select! {
            outcome = self.reconcile(local, store, expectations, manager, &records_read) => outcome,
            never = self.send_heartbeats(store, &records_read) => match never {},
        };

        let mut row = self.row_with_progress(&records_read);
        let mut findings = None;
        match outcome {
            Ok(report) => {
                row.summary = Some(report.summary_json);
                findings = Some(report.findings_json);
            }
            Err(why) => row.error = Some(printable(&why)),
        }

        let actor = &self.actor();
        if let Err(error) = store.end_run(row, findings, Author { local, actor }).await {
            METRICS.task_failed("reconcile", error);
        }
    }

    /// An error is the text that the operator is shown.
    async fn reconcile(
        &self,
        local: &LocalPeer,
        store: &Store,
        expectations: Expectations,
        manager: impl Future<Output = Result<ManagerClient, String>>,
        records_read: &AtomicU64,
    ) -> Result<StoredReport, String> {
        let count_page = |records| {
            records_read.fetch_add(records, Ordering::Relaxed);
        };
        let reconciliation = Reconciliation {
            local,
            actor: &self.actor(),
            store,
            here: None,
            there: manager.await?,
            after: self.after,
            before: self.before,
            grace: GRACE,
            expectations,
            accept_history: false,
            is_watched: !self.is_scheduled(),
            progress: &count_page,
        };

        let limit = Duration::from_hours(MAX_HOURS);
        let Ok(outcome) = tokio::time::timeout(limit, reconciliation.run()).await else {
            return Err(format!(
                "it did not finish within {MAX_HOURS} hours; use `kerfstok reconcile`"
            ));
        };
        let report = outcome.map_err(|error| with_causes(&error))?;

        match tokio::task::spawn_blocking(move || StoredReport::of(report)).await {
            Ok(stored) => stored.map_err(|error| error.to_string()),
            Err(panic) => Err(panic.to_string()),
        }
    }

    async fn send_heartbeats(&self, store: &Store, records_read: &AtomicU64) -> Infallible {
        loop {
            tokio::time::sleep(HEARTBEAT_INTERVAL).await;

            // A heartbeat that is lost is no reason to stop the run.
            let row = self.row_with_progress(records_read);
            let _ = store.update_run(&row).await;
        }
    }

    /// `later` are the later runs with the same Peer.
    fn is_outdated_by(&self, later: &[Self]) -> bool {
        match &self.state {
            RunState::Running => false,
            RunState::Interrupted | RunState::Failed(_) => {
                let is_old = fsc::now() - self.started_at() > FAILURE_SHOWN_SECONDS;
                is_old || later.iter().any(Self::has_ended)
            }
            RunState::Finished(summary) => later.iter().any(|run| run.replaces(self, summary)),
        }
    }

    /// Whether this run's result takes the place of the `summary` of an `earlier` one.
    ///
    /// A look at another period must not make a serious finding go away. But the schedule's period moves on with each
    /// run, so one scheduled run always replaces another.
    fn replaces(&self, earlier: &Self, summary: &Summary) -> bool {
        if !matches!(self.state, RunState::Finished(_)) {
            return false;
        }

        // An `after` of `None`, from the very start, sorts before every time.
        let covers_its_period =
            self.after <= earlier.after && self.period_end() >= earlier.period_end();
        let both_are_scheduled = self.is_scheduled() && earlier.is_scheduled();

        covers_its_period || both_are_scheduled || summary.unkept() == 0
    }

    fn actor(&self) -> Actor {
        match &self.started_by {
            StartedBy::Schedule => Actor::Serve,
            StartedBy::Token(name) => Actor::Console(name.clone()),
        }
    }

    fn has_ended(&self) -> bool {
        !matches!(self.state, RunState::Running)
    }

    /// A run says nothing about the time after its start.
    fn period_end(&self) -> i64 {
        self.before.unwrap_or(i64::MAX).min(self.started_at())
    }

    fn row_with_progress(&self, records_read: &AtomicU64) -> RunRow {
        RunRow {
            records_read: records_read.load(Ordering::Relaxed).cast_signed(),
            ..self.to_row()
        }
    }

    fn to_row(&self) -> RunRow {
        let started_by = match &self.started_by {
            StartedBy::Schedule => None,
            StartedBy::Token(name) => Some(name.clone()),
        };

        RunRow {
            id: self.id,
            peer_id: self.peer.to_string(),
            after_time: self.after,
            before_time: self.before,
            started_by,
            seen_at: fsc::now(),
            records_read: self.records_read,
            error: None,
            summary: None,
        }
    }

    fn from_row(row: RunRow) -> Result<Self, StoreError> {
        let state = if let Some(json) = row.summary {
            RunState::Finished(from_json(&json)?)
        } else if let Some(why) = row.error {
            RunState::Failed(why)
        } else if (fsc::now() - row.seen_at).abs() > MAX_SILENCE_SECONDS {
            RunState::Interrupted
        } else {
            RunState::Running
        };
        let started_by = match row.started_by {
            Some(name) => StartedBy::Token(name),
            None => StartedBy::Schedule,
        };

        Ok(Self {
            id: row.id,
            peer: row.peer_id.parse()?,
            after: row.after_time,
            before: row.before_time,
            started_by,
            records_read: row.records_read,
            state,
        })
    }
}

fn from_json<T: DeserializeOwned>(json: &str) -> Result<T, StoreError> {
    serde_json::from_str(json).map_err(|error| StoreError::InvalidData(error.to_string()))
}
