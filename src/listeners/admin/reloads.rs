//! How `serve` stands to its configuration file, and the way to make it read that file now.

use std::sync::Arc;
use std::time::{Duration, Instant};

use serde::Serialize;
use tokio::sync::{Notify, watch};
use utoipa::ToSchema;

use crate::standards::fsc::ServiceName;

/// The longest wait for a verdict on the file, which may be changing all the time.
const PATIENCE: Duration = Duration::from_secs(4);

/// Joins the job that applies the file to those who ask about it. Cheap to clone.
#[derive(Clone)]
pub(crate) struct Reloads {
    latest: watch::Sender<(Instant, SettingsState)>,
    asked: Arc<Notify>,
}

/// What this process has made of its configuration file.
#[derive(Clone, Default, Serialize, ToSchema)]
pub(crate) struct SettingsState {
    /// The Services that it offers.
    #[schema(value_type = Vec<String>)]
    pub(crate) services: Vec<ServiceName>,
    /// Why nothing of the file as it is now was applied. Null unless it was refused.
    pub(crate) refused: Option<String>,
    /// The keys that have changed, and apply only after a restart.
    pub(crate) awaiting_restart: Vec<String>,
}

impl Reloads {
    pub(crate) fn new(at_start: SettingsState) -> Self {
        Self {
            latest: watch::Sender::new((Instant::now(), at_start)),
            asked: Arc::default(),
        }
    }

    pub(crate) fn latest(&self) -> SettingsState {
        self.latest.borrow().1.clone()
    }

    /// The verdict on the file as it is now. `None` if that takes too long.
    pub(crate) async fn current(&self) -> Option<SettingsState> {
        self.verdict_since(Instant::now()).await
    }

    /// Has the file applied without the wait for it to stop changing.
    pub(crate) fn ask(&self) {
        self.asked.notify_one();
    }

    /// Like [`Self::ask`], and gives the verdict. `None` if that takes too long.
    pub(crate) async fn ask_and_wait(&self) -> Option<SettingsState> {
        let asked_at = Instant::now();
        self.ask();
        self.verdict_since(asked_at).await
    }

    pub(crate) async fn until_asked(&self) {
        self.asked.notified().await;
    }

    /// `state` is the verdict on what the file held at `read_at`.
    pub(crate) fn publish(&self, read_at: Instant, state: SettingsState) {
        self.latest.send_replace((read_at, state));
    }

    async fn verdict_since(&self, moment: Instant) -> Option<SettingsState> {
        let mut verdicts = self.latest.subscribe();
        let fresh = verdicts.wait_for(|(read_at, _)| *read_at >= moment);

        let verdict = tokio::time::timeout(PATIENCE, fresh).await.ok()?.ok()?;
        Some(verdict.1.clone())
    }
}
