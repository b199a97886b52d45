//! Reads both logs, each in the way that suits it: our own, a sealed one, or one without checkpoints.

use super::error::ReconcileError;
use super::expectations::{cut_margin, seconds};
use super::gathering::Gathering;
use super::history::History;
use super::place::{Mark, OwnMark};
use super::plan::Plan;
use super::sealed_log::{Outcome, SealedLog};
use super::sides::{Side, Sides};
use super::terms::Reconciliation;
use super::{own_log, unsealed_log};
use crate::adapters::peer_client::ManagerClient;
use crate::logic::audit::checkpoint::Checkpoint;
use crate::standards::fsc;

/// How often the logs are read at most, when purges keep overtaking the reading.
const MAX_ATTEMPTS: usize = 6;

/// What reading one log showed, besides its records.
pub(super) struct LogFacts<'a> {
    /// Records up to this second may have been purged from it.
    pub(super) purged_through: Option<i64>,
    /// Whether it has checkpoints, which only Kerfstok makes.
    pub(super) is_sealed: bool,
    /// `None` for our own log.
    pub(super) history: Option<History<'a>>,
    pub(super) next_mark: Option<Mark>,
    pub(super) next_own_mark: Option<OwnMark>,
}

impl Reconciliation<'_> {
    /// `None` if the run has to start again, as the `plan` now says.
    pub(super) async fn read_logs(
        &self,
        plan: &mut Plan,
        gathering: &mut Gathering<'_>,
    ) -> Result<Option<Sides<LogFacts<'_>>>, ReconcileError> {
        // Theirs first, so that what is in flight is judged by our clock.
        let there = self.read_remote_log(&self.there, Side::There, plan, gathering);
        let Some(there) = there.await? else {
            return Ok(None);
        };

        let here = match &self.here {
            Some(manager) => {
                self.read_remote_log(manager, Side::Here, plan, gathering)
                    .await?
            }
            None => Some(self.read_own_log(plan, gathering).await?),
        };
        Ok(here.map(|here| Sides { here, there }))
    }

    async fn read_own_log(
        &self,
        plan: &Plan,
        gathering: &mut Gathering<'_>,
    ) -> Result<LogFacts<'_>, ReconcileError> {
        let reader = self.there.peer();
        let position =
            own_log::read(self.store, reader, plan.place.own.as_ref(), gathering).await?;
        let checkpoint = own_log::checkpoint(self.store, reader).await?;

        Ok(LogFacts {
            purged_through: checkpoint
                .as_ref()
                .and_then(|ours| self.purged_through(ours)),
            is_sealed: true,
            history: None,
            next_mark: None,
            next_own_mark: Some(OwnMark {
                position,
                restored: checkpoint.and_then(|checkpoint| checkpoint.restored),
            }),
        })
    }

    async fn read_remote_log<'s>(
        &'s self,
        manager: &'s ManagerClient,
        side: Side,
        plan: &mut Plan,
        gathering: &mut Gathering<'_>,
    ) -> Result<Option<LogFacts<'s>>, ReconcileError> {
        let mut history = History::new(self.local, self.store, manager);
        history.load_kept(&mut gathering.report).await?;
        if self.accept_history {
            history.kept = None;
        }
        history.fetch_current(&mut gathering.report).await?;

        let Some(current) = history.current.clone() else {
            return Ok(Some(LogFacts {
                purged_through: Some(unsealed_log::read(manager, side, gathering).await?),
                is_sealed: false,
                history: Some(history),
                next_mark: None,
                next_own_mark: None,
            }));
        };

        // Release 0.1.0 kept a checkpoint and no place. What that does not cover is new.
        let kept = history
            .kept
            .as_ref()
            .map(|kept| Mark::at(&kept.checkpoint.tree));
        let mark = plan.place.marks.get(manager.peer()).or(kept.as_ref());
        let log = SealedLog {
            history: &mut history,
            current,
            side,
            mark,
            expectations: self.expectations,
            may_try_again: plan.overtaken + 1 < MAX_ATTEMPTS,
        };

        match log.read(gathering).await? {
            Outcome::Overtaken => plan.overtaken += 1,
            Outcome::NeedsWholeLog => plan.reads_everything = true,
            Outcome::Read(reading) => {
                plan.compares_everything |= reading.has_left_the_past && plan.reads_everything;
                return Ok(Some(LogFacts {
                    purged_through: self.purged_through(&reading.latest),
                    is_sealed: true,
                    history: Some(history),
                    next_mark: reading.next_mark,
                    next_own_mark: None,
                }));
            }
        }
        Ok(None)
    }

    /// The other half of a purged call may have a later time, so there is a margin after a cut.
    fn purged_through(&self, checkpoint: &Checkpoint) -> Option<i64> {
        let newest = checkpoint.cut.as_ref()?.newest;
        let margin = cut_margin(fsc::now().saturating_sub(newest)).max(seconds(self.grace));
        Some(newest.saturating_add(margin))
    }
}
