//! Where a run starts, and how much of the logs it reads.

use super::error::ReconcileError;
use super::gathering::all_oldest_first;
use super::own_log;
use super::place::{Loaded, Place};
use super::report::Report;
use super::sides::Sides;
use super::terms::Reconciliation;
use crate::standards::fsc::{self, PeerId, Query};

/// What lasts from one attempt to the next.
pub(super) struct Plan {
    pub(super) peers: Sides<PeerId>,
    pub(super) started_at: i64,
    pub(super) place: Place,
    pub(super) reads_everything: bool,
    /// Whether it is unknown what is new, so that every call counts whatever the period.
    pub(super) compares_everything: bool,
    pub(super) overtaken: usize,
}

impl Reconciliation<'_> {
    pub(super) async fn plan(
        &self,
        peers: Sides<PeerId>,
        report: &mut Report,
    ) -> Result<Plan, ReconcileError> {
        let mut place = Place::default();
        let mut is_lost = false;
        match Place::load(self.store, self.local, &peers).await? {
            // An earlier run has kept a checkpoint. Its place has been removed, or it was of release 0.1.0.
            Loaded::Nothing => is_lost = self.store.kept_checkpoint(&peers.there).await?.is_some(),
            Loaded::Good(loaded) => place = loaded,
            Loaded::Damaged { why } => {
                report.warn(format!("the place of the last run does not count: {why}"));
                is_lost = true;
            }
        }

        // After a restore, our log may lack what was compared, and new records may lie before the mark.
        if let Some(own) = &place.own {
            let checkpoint = own_log::checkpoint(self.store, &peers.there).await?;
            is_lost |= checkpoint.and_then(|checkpoint| checkpoint.restored) != own.restored;
        }

        let has_period = self.after.is_some() || self.before.is_some();
        let compares_everything = is_lost || !has_period;
        Ok(Plan {
            peers,
            started_at: fsc::now(),
            place,
            reads_everything: compares_everything,
            compares_everything,
            overtaken: 0,
        })
    }

    /// The other half of a call at the edge of the period may lie just outside it, so a little more is read.
    pub(super) fn window(&self, plan: &Plan) -> Option<Query> {
        (!plan.reads_everything).then(|| Query {
            after: self.after.map(|after| after - self.clock_tolerance()),
            before: self.before.map(|before| before + self.clock_tolerance()),
            ..all_oldest_first()
        })
    }
}
