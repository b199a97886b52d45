//! Starts a reconciliation with one Peer.

use std::sync::Arc;

use super::reconciler::Reconciler;
use crate::adapters::store::StoreError;
use crate::logic::audit::reconcile::{Period, Run, RunState, StartedBy};
use crate::standards::fsc::PeerId;
use crate::support::jobs::JobName;

/// Each run takes memory and temporary files, so further ones wait.
pub(crate) const RUNS_AT_ONCE: usize = 2;

pub(super) const TASK: JobName = JobName::new("reconcile");

impl Reconciler {
    /// Starts a run in the background and gives its ID. If the same run is under way, it gives the ID of that one.
    pub(crate) async fn start_reconciliation(
        self: &Arc<Self>,
        peer: PeerId,
        period: Period,
        token_name: String,
    ) -> Result<i64, StoreError> {
        for run in self.runs_under_way(&peer).await? {
            if run.after == period.after && run.before == period.before {
                return Ok(run.id);
            }
        }

        let run = Run::begin(
            self.client.local(),
            &self.store,
            peer,
            period,
            StartedBy::Token(token_name),
        )
        .await?;
        let id = run.id;

        let reconciler = self.clone();
        let work = async move { reconciler.carry_out(&run).await };
        TASK.part("request").spawn(work);
        Ok(id)
    }

    /// On any replica.
    pub(super) async fn runs_under_way(&self, peer: &PeerId) -> Result<Vec<Run>, StoreError> {
        let mut runs = Run::latest(&self.store).await?;
        runs.retain(|run| run.peer == *peer && matches!(run.state, RunState::Running));
        Ok(runs)
    }

    pub(super) async fn carry_out(&self, run: &Run) {
        // The wait for a permit is part of the run, so that a run that waits keeps giving signs of life. The permit
        // is stored out here, so that it is held until the run ends.
        let mut permit = None;
        let find_manager = async {
            permit = self.permits.acquire().await.ok();
            let manager = self.manager_of(&run.peer).await;
            manager.map_err(|refusal| refusal.to_string())
        };

        let local = self.client.local();
        run.carry_out(local, &self.store, self.expectations, find_manager)
            .await;
    }
}
