//! One comparison of two logs.
//!
//! 1. Load the place that the last run reached (`place.rs`).
//! 2. Read the other Peer's log: what is new, and what lies in the period. Hold it against its checkpoint (`replay.rs`).
//! 3. Read our own log likewise. A delegator has none, and reads a second Peer's log as in step 2.
//! 4. Ask both logs by ID for the calls that do not add up, whose other half may lie in what was not read.
//! 5. Compare the records of each transaction (`compare.rs`).
//! 6. Keep the serious findings (`keeper.rs`). Only then keep the checkpoint and the new place, so that a run that is
//!    cut off loses nothing.
//!
//! A run without a period reads everything. So does one in which a shortcut has not added up.

use std::io;
use std::mem::{replace, take};
use std::sync::Arc;
use std::time::Duration;

use super::compare::Rules;
use super::error::ReconcileError;
use super::expectations::{CLOCK_TOLERANCE, Expectations, cut_margin, seconds};
use super::gathering::{Gathering, all_oldest_first};
use super::history::History;
use super::keeper::{Keeper, between, dismiss_kinds};
use super::objection::Kind;
use super::place::{Loaded, Mark, OwnMark, Place};
use super::report::{MAX_IN_FLIGHT_IDS, Report};
use super::sealed_log::{Outcome, SealedLog};
use super::sides::{Side, Sides};
use super::{own_log, unsealed_log};
use crate::adapters::peer_client::ManagerClient;
use crate::adapters::spool::{SortBy, Spool};
use crate::adapters::store::{Actor, Author, Store};
use crate::logic::audit::checkpoint::Checkpoint;
use crate::logic::txlog::RecordStream;
use crate::pki::LocalPeer;
use crate::standards::fsc::{self, PeerId, Query, TransactionId};

/// How often the logs are read at most, when purges keep overtaking the reading.
const MAX_ATTEMPTS: usize = 6;
/// With more calls than this to ask for by ID, the logs are read whole.
const MAX_LOOKED_UP: usize = 100_000;
/// So many fit in an address of 4 KiB.
const IDS_AT_ONCE: usize = 100;

pub(crate) struct Reconciliation<'a> {
    pub(crate) local: &'a LocalPeer,
    /// Whom the journal names for the findings of this run.
    pub(crate) actor: &'a Actor,
    pub(crate) store: &'a Store,
    /// `None` for our own log. A delegator names the first of the two Peers that acted for it.
    pub(crate) here: Option<ManagerClient>,
    pub(crate) there: ManagerClient,
    /// The period lies between these two Unix seconds, and includes neither.
    pub(crate) after: Option<i64>,
    pub(crate) before: Option<i64>,
    /// How long a call may be in flight before its missing half is a finding.
    pub(crate) grace: Duration,
    pub(crate) expectations: Expectations,
    /// Takes the other side's history as it is now, whatever it signed before.
    pub(crate) accept_history: bool,
    /// Whether somebody has asked for this run, and will read its report.
    pub(crate) is_watched: bool,
    /// Is told the size of each page of records.
    pub(crate) progress: &'a (dyn Fn(u64) + Sync),
}

/// What lasts from one attempt to the next.
struct Plan {
    peers: Sides<PeerId>,
    started_at: i64,
    place: Place,
    reads_everything: bool,
    /// Whether it is unknown what is new, so that every call counts whatever the period.
    compares_everything: bool,
    overtaken: usize,
}

/// What reading one log showed, besides its records.
struct LogFacts<'a> {
    /// Records up to this second may have been purged from it.
    purged_through: Option<i64>,
    /// Whether it has checkpoints, which only Kerfstok makes.
    is_sealed: bool,
    /// `None` for our own log.
    history: Option<History<'a>>,
    next_mark: Option<Mark>,
    next_own_mark: Option<OwnMark>,
}

impl Reconciliation<'_> {
    pub(crate) async fn run(&self) -> Result<Report, ReconcileError> {
        let peers = Sides {
            here: self
                .here
                .as_ref()
                .map_or(&self.local.id, ManagerClient::peer)
                .clone(),
            there: self.there.peer().clone(),
        };
        if self.accept_history {
            for peer in [&peers.here, &peers.there] {
                dismiss_kinds(
                    self.store,
                    self.author(),
                    &peers,
                    peer,
                    &Kind::BREAKS,
                    "--accept-history",
                )
                .await?;
            }
        }

        let known = self.store.kept_findings(between(&peers)).await?;
        let mut report = Report::new(&peers, known)?;
        let mut plan = self.plan(peers, &mut report).await?;

        loop {
            let mut gathering = Gathering::new(report, self.window(&plan), self.progress);
            if let Some(logs) = self.read_logs(&mut plan, &mut gathering).await? {
                let rules = Arc::new(self.rules(&plan, &logs));

                if self.look_up_doubts(&rules, &logs, &mut gathering).await? {
                    let report = compare(rules.clone(), gathering).await?;
                    return self.conclude(plan, &rules, logs, report).await;
                }
                plan.reads_everything = true;
            }
            report = gathering.report.start_again()?;
        }
    }

    async fn plan(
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

    /// `None` if the run has to start again, as the `plan` now says.
    async fn read_logs(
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

    /// Adds all records of the calls that do not add up yet. False if those are too many.
    async fn look_up_doubts(
        &self,
        rules: &Arc<Rules>,
        logs: &Sides<LogFacts<'_>>,
        gathering: &mut Gathering<'_>,
    ) -> Result<bool, ReconcileError> {
        if gathering.window.is_none() {
            return Ok(true);
        }

        let spool = replace(&mut gathering.spool, Spool::new(SortBy::Transaction));
        let rules = rules.clone();
        let (spool, ids) = blocking(move || rules.doubts(spool, MAX_LOOKED_UP + 1)).await?;
        gathering.spool = spool;
        if ids.len() > MAX_LOOKED_UP {
            return Ok(false);
        }

        for side in [Side::There, Side::Here] {
            let log = &logs[side];
            let is_answered = match self.look_up(&ids, side, gathering).await {
                Err(error) if error.is_refusal() && !log.is_sealed => false,
                outcome => outcome?,
            };
            if !is_answered {
                gathering.report.notes.push(format!(
                    "Peer {} cannot be searched by Transaction ID, so a missing half may lie outside the period",
                    gathering.report.peers()[side]
                ));
            }
        }
        Ok(true)
    }

    async fn look_up(
        &self,
        ids: &[TransactionId],
        side: Side,
        gathering: &mut Gathering<'_>,
    ) -> Result<bool, ReconcileError> {
        for ids in ids.chunks(IDS_AT_ONCE) {
            let query = Query {
                transaction_ids: ids.to_vec(),
                ..all_oldest_first()
            };
            let records = match (side, &self.here) {
                (Side::There, _) => RecordStream::remote(self.there.clone(), query),
                (Side::Here, Some(manager)) => RecordStream::remote(manager.clone(), query),
                (Side::Here, None) => {
                    RecordStream::local(self.store.clone(), Some(self.there.peer().clone()), query)
                }
            };

            if !gathering.add_by_id(records, ids, side).await? {
                return Ok(false);
            }
        }
        Ok(true)
    }

    async fn conclude(
        &self,
        plan: Plan,
        rules: &Rules,
        mut logs: Sides<LogFacts<'_>>,
        mut report: Report,
    ) -> Result<Report, ReconcileError> {
        let histories = logs
            .there
            .history
            .iter_mut()
            .chain(&mut logs.here.history)
            .collect();
        let mut keeper = Keeper::new(self.store, self.author(), &plan.peers, histories).await?;
        if self.here.is_none() {
            keeper.resolve(rules, &mut report).await?;
        }
        keeper.keep(&mut report, self.is_watched).await?;

        let mut place = plan.place;
        place.own = logs.here.next_own_mark.take();
        place.in_flight = take(&mut report.in_flight_ids);

        for log in [logs.there, logs.here] {
            let Some(history) = log.history else {
                continue;
            };
            if log.next_mark.is_some() || self.accept_history {
                history.keep_current(self.author()).await?;
            }
            if let Some(mark) = log.next_mark {
                place.marks.insert(history.manager.peer().clone(), mark);
            }
        }

        // With more in flight than a place holds, the next run starts where this one did.
        if place.in_flight.len() <= MAX_IN_FLIGHT_IDS {
            place.save(self.store, self.local, &plan.peers).await?;
        }
        Ok(report)
    }

    /// The other half of a purged call may have a later time, so there is a margin after a cut.
    fn purged_through(&self, checkpoint: &Checkpoint) -> Option<i64> {
        let newest = checkpoint.cut.as_ref()?.newest;
        let margin = cut_margin(fsc::now().saturating_sub(newest)).max(seconds(self.grace));
        Some(newest.saturating_add(margin))
    }

    fn rules(&self, plan: &Plan, logs: &Sides<LogFacts<'_>>) -> Rules {
        let mut period = i64::MIN..i64::MAX;
        if !plan.compares_everything {
            period =
                self.after.map_or(i64::MIN, |after| after + 1)..self.before.unwrap_or(i64::MAX);
        }

        let in_flight_start = plan.started_at - seconds(self.grace);
        let in_flight_end = fsc::now() + self.clock_tolerance();

        Rules {
            period,
            left_open: plan.place.in_flight.iter().copied().collect(),
            in_flight: in_flight_start..in_flight_end,
            clock_tolerance: self.clock_tolerance(),
            purged_through: Sides {
                here: logs.here.purged_through,
                there: logs.there.purged_through,
            },
            compares_all_data: logs.here.is_sealed && logs.there.is_sealed,
        }
    }

    /// The other half of a call at the edge of the period may lie just outside it, so a little more is read.
    fn window(&self, plan: &Plan) -> Option<Query> {
        (!plan.reads_everything).then(|| Query {
            after: self.after.map(|after| after - self.clock_tolerance()),
            before: self.before.map(|before| before + self.clock_tolerance()),
            ..all_oldest_first()
        })
    }

    fn author(&self) -> Author<'_> {
        Author {
            local: self.local,
            actor: self.actor,
        }
    }

    fn clock_tolerance(&self) -> i64 {
        seconds(self.grace).max(CLOCK_TOLERANCE)
    }
}

async fn compare(rules: Arc<Rules>, gathering: Gathering<'_>) -> io::Result<Report> {
    let spool = gathering.spool;
    let mut report = gathering.report;
    blocking(move || rules.compare(spool, &mut report).map(|()| report)).await
}

/// Sorting reads and writes files, so it gets a thread of its own.
async fn blocking<T: Send + 'static>(
    work: impl FnOnce() -> io::Result<T> + Send + 'static,
) -> io::Result<T> {
    let working = tokio::task::spawn_blocking(work);
    working.await.map_err(io::Error::other)?
}
