//! The job that reconciles on a schedule.

use std::sync::Arc;

use tokio::time::Instant;

use super::reconciler::{Reconciler, Schedule};
use super::runs::TASK;
use crate::adapters::store::StoreError;
use crate::logic::audit::reconcile::{Period, Run, StartedBy};
use crate::standards::fsc::{self, PeerId};
use crate::support::jobs::{Job, JobError, JobName, Round};

/// A replica without the lease asks for it this often, in case the one that has it goes away.
const ATTEMPTS_PER_INTERVAL: u32 = 10;

/// Reconciles with every counterpart once in each interval. Every replica runs this, and a lease picks one of them.
pub(crate) struct ReconcileOnSchedule {
    reconciler: Arc<Reconciler>,
    schedule: Schedule,
    next_round: Instant,
}

impl ReconcileOnSchedule {
    pub(crate) fn new(reconciler: Arc<Reconciler>, schedule: Schedule) -> Self {
        Self {
            reconciler,
            schedule,
            next_round: Instant::now(),
        }
    }

    /// Does nothing while an earlier scheduled run with this Peer is still under way.
    async fn reconcile_with(&self, peer: PeerId) -> Result<(), StoreError> {
        let under_way = self.reconciler.runs_under_way(&peer).await?;
        if under_way.iter().any(Run::is_scheduled) {
            return Ok(());
        }

        let after = fsc::now() - self.schedule.period.as_secs().cast_signed();
        let period = Period {
            after: Some(after),
            before: None,
        };
        let run = Run::begin(
            self.reconciler.client.local(),
            &self.reconciler.store,
            peer,
            period,
            StartedBy::Schedule,
        )
        .await?;
        self.reconciler.carry_out(&run).await;
        Ok(())
    }
}

impl Job for ReconcileOnSchedule {
    fn name(&self) -> JobName {
        TASK.part("schedule")
    }

    async fn round(&mut self) -> Result<Round, JobError> {
        let started = Instant::now();
        let interval = self.schedule.interval;
        // Set first, so that it also holds after an error.
        self.next_round = started + interval / ATTEMPTS_PER_INTERVAL;

        let store = &self.reconciler.store;
        if !store.take_lease("reconcile".into(), interval).await? {
            return Ok(Round::Inconclusive);
        }

        for peer in self.reconciler.counterparts().await? {
            self.reconcile_with(peer).await?;
        }
        self.next_round = started + interval;
        Ok(Round::Succeeded)
    }

    async fn pause(&mut self) {
        tokio::time::sleep_until(self.next_round).await;
    }
}
