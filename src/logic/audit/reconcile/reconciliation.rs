//! One comparison of two logs.
//!
//! 1. Load the place that the last run reached (`place.rs`), and decide how much to read (`plan.rs`).
//! 2. Read the other Peer's log (`reading.rs`): what is new, and what lies in the period. Hold it against its
//!    checkpoint (`replay.rs`).
//! 3. Read our own log likewise. A delegator has none, and reads a second Peer's log as in step 2.
//! 4. Ask both logs by ID for the calls that do not add up (`doubts.rs`).
//! 5. Compare the records of each transaction (`compare.rs`).
//! 6. Keep the serious findings (`keeper.rs`). Only then keep the checkpoint and the new place, so that a run that is
//!    cut off loses nothing.
//!
//! A run without a period reads everything. So does one in which a shortcut has not added up.

use std::io;
use std::mem::take;
use std::sync::Arc;

use super::blocking::blocking;
use super::compare::Rules;
use super::error::ReconcileError;
use super::expectations::seconds;
use super::gathering::Gathering;
use super::keeper::{Keeper, between, dismiss_kinds};
use super::objection::Kind;
use super::plan::Plan;
use super::reading::LogFacts;
use super::report::{MAX_IN_FLIGHT_IDS, Report};
use super::sides::Sides;
use super::terms::Reconciliation;
use crate::adapters::peer_client::ManagerClient;
use crate::standards::fsc;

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
}

async fn compare(rules: Arc<Rules>, gathering: Gathering<'_>) -> io::Result<Report> {
    let spool = gathering.spool;
    let mut report = gathering.report;
    blocking(move || rules.compare(spool, &mut report).map(|()| report)).await
}
