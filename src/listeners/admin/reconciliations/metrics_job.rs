//! The job that turns the latest reconciliations into metrics.

use std::time::Duration;

use super::runs::TASK;
use crate::adapters::store::Store;
use crate::logic::audit::reconcile::{Run, RunState};
use crate::support::jobs::{Job, JobError, JobName, Round};
use crate::support::metrics::METRICS;

/// Keeps the metrics in step with what any replica has found.
pub(crate) struct ExportFindings {
    pub(crate) store: Store,
    pub(crate) interval: Duration,
}

impl Job for ExportFindings {
    fn name(&self) -> JobName {
        TASK.part("metrics")
    }

    async fn round(&mut self) -> Result<Round, JobError> {
        let latest = Run::latest(&self.store).await?;
        export(&latest, self.store.count_open_findings().await?);
        Ok(Round::Succeeded)
    }

    async fn pause(&mut self) {
        tokio::time::sleep(self.interval).await;
    }
}

fn export(latest: &[Run], kept: u64) {
    let mut serious = kept;
    let mut ordinary = 0;
    let mut failed = 0;
    for run in latest {
        match &run.state {
            RunState::Finished(summary) => {
                serious += summary.unkept();
                ordinary += summary.ordinary();
            }
            RunState::Failed(_) | RunState::Interrupted => failed += 1,
            RunState::Running => {}
        }
    }

    export_findings("serious", serious);
    export_findings("ordinary", ordinary);
    METRICS.reconciliations_failed.set(failed);
}

fn export_findings(severity: &'static str, count: u64) {
    let labels = [("severity", severity)];
    let gauge = METRICS.reconciliation_findings.get_or_create(&labels);
    gauge.set(count.cast_signed());
}
