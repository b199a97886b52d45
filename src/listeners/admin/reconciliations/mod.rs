//! Reconciliations that run in the background, on request and on a schedule.

mod counterparts;
mod metrics_job;
mod reconciler;
mod runs;
mod schedule_job;

pub(crate) use metrics_job::ExportFindings;
pub(crate) use reconciler::{Reconciler, Schedule};
pub(crate) use runs::RUNS_AT_ONCE;
pub(crate) use schedule_job::ReconcileOnSchedule;
