//! Notices that the configuration file has changed, has it applied, and says what came of that.
//!
//! The content is compared, and not a time or an inode, so an editor's rename and a swapped symlink count too.

use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;

use super::in_force::InForce;
use super::timing::{Content, Step, Timing};
use crate::app::config::Changes;
use crate::app::node::settings::services_of;
use crate::listeners::admin::{Reloads, SettingsState};
use crate::support::jobs::{Job, JobError, JobName, Round};
use crate::support::metrics::METRICS;

const LOOK_INTERVAL: Duration = Duration::from_millis(500);

const APPLIED: [(&str, &str); 1] = [("outcome", "applied")];
const REFUSED: [(&str, &str); 1] = [("outcome", "refused")];

pub(in crate::app::node) struct WatchSettings {
    watcher: Arc<Mutex<Watcher>>,
    reloads: Reloads,
    was_asked: bool,
}

struct Watcher {
    in_force: InForce,
    state: SettingsState,
    timing: Timing,
}

impl WatchSettings {
    pub(in crate::app::node) fn new(in_force: InForce, reloads: Reloads) -> Self {
        // An alert does not see a series rise from nothing.
        for labels in [APPLIED, REFUSED] {
            drop(METRICS.settings_reloads.get_or_create(&labels));
        }

        let watcher = Watcher {
            timing: Timing::new(in_force.config.source.text.clone(), Instant::now()),
            in_force,
            state: reloads.latest(),
        };
        Self {
            watcher: Arc::new(Mutex::new(watcher)),
            reloads,
            was_asked: false,
        }
    }
}

impl Job for WatchSettings {
    fn name(&self) -> JobName {
        JobName::new("settings")
    }

    async fn round(&mut self) -> Result<Round, JobError> {
        let watcher = self.watcher.clone();
        let was_asked = std::mem::take(&mut self.was_asked);
        let began = Instant::now();

        match tokio::task::spawn_blocking(move || watcher.lock().look(was_asked)).await {
            Ok(Some(state)) => self.reloads.publish(began, state),
            Ok(None) => {}
            Err(error) => std::panic::resume_unwind(error.try_into_panic()?),
        }
        Ok(Round::Succeeded)
    }

    async fn pause(&mut self) {
        let asked = tokio::time::timeout(LOOK_INTERVAL, self.reloads.until_asked());
        self.was_asked = asked.await.is_ok();
    }
}

impl Watcher {
    /// The verdict on the file as it is now, or `None` if it is too early for one. This blocks.
    fn look(&mut self, was_asked: bool) -> Option<SettingsState> {
        let content = self.in_force.config.source.read_again();
        let is_refused = self.state.refused.is_some();
        let step = self.timing.next_step(&content, is_refused, Instant::now());

        match if was_asked { Step::Try } else { step } {
            Step::Wait => return None,
            Step::Nothing => {}
            step @ (Step::Try | Step::Retry) => {
                self.judge(&content, step == Step::Try);
                self.timing.note_try(content, Instant::now());
            }
        }
        Some(self.state.clone())
    }

    /// A retry that fails as before is no news, and is neither logged nor counted.
    fn judge(&mut self, content: &Content, is_news: bool) {
        let outcome = content.clone().and_then(|text| {
            let applied = self.in_force.apply(&text);
            applied.map_err(|error| format!("{error:#}"))
        });

        match outcome {
            Ok(changes) => self.note_success(changes),
            Err(why) if is_news || self.state.refused.as_ref() != Some(&why) => {
                tracing::error!("refused the configuration file, and changed nothing: {why}");
                METRICS.settings_reloads.get_or_create(&REFUSED).inc();
                self.state.refused = Some(why);
            }
            Err(_) => {}
        }

        METRICS
            .settings_refused
            .set(self.state.refused.is_some().into());
        METRICS
            .settings_awaiting_restart
            .set(self.state.awaiting_restart.len() as i64);
    }

    fn note_success(&mut self, changes: Changes) {
        let config = &self.in_force.config;
        let file = config.source.path.display();

        if changes.applicable.is_empty() {
            tracing::info!("read {file} again, and found nothing to apply");
        } else {
            tracing::info!(
                "reloaded {file}, and applied: {}",
                changes.applicable.join(", ")
            );
            METRICS.settings_reloads.get_or_create(&APPLIED).inc();
        }
        if !changes.awaiting_restart.is_empty() {
            let keys = changes.awaiting_restart.join(", ");
            tracing::warn!("{file} has changed, and a restart is needed to apply: {keys}");
        }

        self.state = SettingsState {
            services: services_of(config),
            refused: None,
            awaiting_restart: changes.awaiting_restart,
        };
    }
}
