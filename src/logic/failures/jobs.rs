//! The jobs that write failures, and purge them.

use std::time::Duration;

use super::failure_log::FailureLog;
use crate::adapters::store::Store;
use crate::logic::audit::Period;
use crate::standards::fsc;
use crate::support::jobs::{Job, JobError, JobName, Round};

const TASK: JobName = JobName::new("failures");

const WRITE_INTERVAL: Duration = Duration::from_millis(250);
const PAUSE_AFTER_FAILURE: Duration = Duration::from_secs(2);

const MAX_SECONDS_BETWEEN_PURGES: i64 = 3600;
/// In SQLite, this gives a writer in another process the lock.
const PAUSE_BETWEEN_STEPS: Duration = Duration::from_millis(20);

pub(crate) struct WriteFailures {
    log: FailureLog,
    has_failed: bool,
}

/// Replicas need not take turns: one that finds nothing expired writes nothing.
pub(crate) struct PurgeFailures {
    pub(crate) store: Store,
    pub(crate) retention: Period,
}

impl WriteFailures {
    pub(crate) fn new(log: FailureLog) -> Self {
        Self {
            log,
            has_failed: false,
        }
    }
}

impl Job for WriteFailures {
    fn name(&self) -> JobName {
        TASK.part("write")
    }

    async fn round(&mut self) -> Result<Round, JobError> {
        let outcome = self.log.write().await;
        self.has_failed = outcome.is_err();
        outcome?;
        Ok(Round::Succeeded)
    }

    async fn pause(&mut self) {
        let pause = if self.has_failed {
            PAUSE_AFTER_FAILURE
        } else {
            WRITE_INTERVAL
        };
        tokio::time::sleep(pause).await;
    }
}

impl Job for PurgeFailures {
    fn name(&self) -> JobName {
        TASK.part("purge")
    }

    async fn round(&mut self) -> Result<Round, JobError> {
        let horizon = self.retention.horizon(fsc::now()).saturating_mul(1000);
        while self.store.purge_some_failures(horizon).await? {
            tokio::time::sleep(PAUSE_BETWEEN_STEPS).await;
        }
        Ok(Round::Succeeded)
    }

    async fn pause(&mut self) {
        let now = fsc::now();
        let length = now.saturating_sub(self.retention.horizon(now));
        let seconds = (length / 10).clamp(1, MAX_SECONDS_BETWEEN_PURGES);
        tokio::time::sleep(Duration::from_secs(seconds as u64)).await;
    }
}
