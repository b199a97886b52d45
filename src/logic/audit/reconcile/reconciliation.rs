//! One comparison of two logs.
//!
//! 1. Read the other Peer's log. If it serves a checkpoint, hold the records against that (`history.rs`).
//! 2. Read our own log. A delegator has none, and reads a second Peer's log as in step 1.
//! 3. Sort the records of both by Transaction ID, on disk.
//! 4. Compare the records of each transaction (`compare.rs`).

use std::io;
use std::time::Duration;

use super::compare::Rules;
use super::error::ReconcileError;
use super::history::{History, Replay};
use super::report::Report;
use super::sides::{Side, Sides};
use crate::adapters::peer_client::{LogEntry, ManagerClient};
use crate::adapters::spool::{SortBy, Spool};
use crate::adapters::store::Store;
use crate::logic::audit::checkpoint::Checkpoint;
use crate::logic::txlog::RecordStream;
use crate::pki::LocalPeer;
use crate::standards::fsc::{self, Order, PeerId, Query, Record, rfc3339};

/// Two clocks may differ by this many seconds, or by the grace if that is longer.
pub(crate) const CLOCK_TOLERANCE: i64 = 15 * 60;
/// Without checkpoints a Peer's retention is a guess, and it is not taken to be shorter than this.
const SHORTEST_RETENTION_SECONDS: i64 = 7 * 24 * 60 * 60;
/// The least margin after a cut, in which a missing half still counts as purged.
const MIN_CUT_MARGIN_SECONDS: i64 = 2;
/// Longer than any real grace, and short enough to add to a time without overflow.
const MAX_GRACE_SECONDS: u64 = 1 << 40;
/// How often the logs are read at most, when purges keep overtaking the reading.
const MAX_ATTEMPTS: usize = 6;

pub(crate) struct Reconciliation<'a> {
    pub(crate) local: &'a LocalPeer,
    pub(crate) store: &'a Store,
    /// `None` for our own log. A delegator names the first of the two Peers that acted for it.
    pub(crate) here: Option<ManagerClient>,
    pub(crate) there: ManagerClient,
    /// The period lies between these two Unix seconds, and includes neither.
    pub(crate) after: Option<i64>,
    pub(crate) before: Option<i64>,
    /// How long a call may be in flight before its missing half is a finding.
    pub(crate) grace: Duration,
    /// Takes the other side's history as it is now, whatever it signed before.
    pub(crate) accept_history: bool,
    /// Is told the size of each page of records.
    pub(crate) progress: &'a (dyn Fn(u64) + Sync),
}

/// What reading one log showed, besides its records.
struct LogFacts {
    /// Records up to this second may have been purged from it.
    purged_through: Option<i64>,
    /// Whether it has checkpoints, which only Kerfstok makes.
    is_sealed: bool,
    /// Whether a purge took records while they were being read, so that its checkpoint could not be verified.
    was_overtaken: bool,
}

impl Reconciliation<'_> {
    pub(crate) async fn run(&self) -> Result<Report, ReconcileError> {
        let started_at = fsc::now();
        let mut attempts = 0;

        loop {
            attempts += 1;
            let may_try_again = attempts < MAX_ATTEMPTS;
            let mut report = Report::new(self.here_id().clone(), self.there.peer().clone())?;
            let mut spool = Spool::new(SortBy::Transaction);

            // Theirs first, so that what is in flight is judged by our clock.
            let there = self
                .read_remote_log(&self.there, Side::There, &mut spool, &mut report)
                .await?;
            if there.was_overtaken && may_try_again {
                continue;
            }

            let here = self.read_log_here(&mut spool, &mut report).await?;
            if here.was_overtaken && may_try_again {
                continue;
            }

            let rules = self.rules(started_at, &here, &there);
            return Ok(sort_and_compare(rules, spool, report).await?);
        }
    }

    async fn read_log_here(
        &self,
        spool: &mut Spool,
        report: &mut Report,
    ) -> Result<LogFacts, ReconcileError> {
        match &self.here {
            Some(manager) => {
                self.read_remote_log(manager, Side::Here, spool, report)
                    .await
            }
            None => self.read_own_log(spool, report).await,
        }
    }

    /// Reads our log as the other Peer is shown it.
    async fn read_own_log(
        &self,
        spool: &mut Spool,
        report: &mut Report,
    ) -> Result<LogFacts, ReconcileError> {
        let reader = self.there.peer();
        let query = self.period_with_margin();
        let records = RecordStream::local(self.store.clone(), Some(reader.clone()), query);
        self.read_all(records, Side::Here, spool, report, None)
            .await?;

        let tree_name = Checkpoint::tree_name_for(reader);
        let stored = self.store.served_seals_of(vec![tree_name]).await?;
        let checkpoint = match stored.first() {
            Some(seal) => Checkpoint::claimed(&seal.jws).ok(),
            None => None,
        };
        Ok(self.facts_of_sealed_log(checkpoint.as_ref()))
    }

    async fn read_remote_log(
        &self,
        manager: &ManagerClient,
        side: Side,
        spool: &mut Spool,
        report: &mut Report,
    ) -> Result<LogFacts, ReconcileError> {
        let history = History::new(self.local, self.store, manager);
        if self.accept_history {
            history.forget_kept_checkpoint().await?;
        }
        let Some(mut replay) = history.start_replay(report).await? else {
            return self.read_unsealed_log(manager, side, spool, report).await;
        };

        // A checkpoint covers all of history, so all of it is read, whatever the period.
        let records = RecordStream::remote(manager.clone(), all_oldest_first());
        self.read_all(records, side, spool, report, Some(&mut replay))
            .await?;

        // The Peer may have purged meanwhile, and then its checkpoint has a new cut.
        let afterwards = history.valid_checkpoint().await?;
        let was_overtaken = replay.was_overtaken(afterwards.as_ref());
        if was_overtaken {
            let peer = manager.peer();
            report.notes.push(format!(
                "Peer {peer} purged while its log was read, so its checkpoint was not verified"
            ));
        } else {
            history.finish_replay(replay, report).await?;
        }

        Ok(LogFacts {
            was_overtaken,
            ..self.facts_of_sealed_log(afterwards.as_ref())
        })
    }

    /// Without a signed cut, only a log's oldest record tells what it may have purged.
    async fn read_unsealed_log(
        &self,
        manager: &ManagerClient,
        side: Side,
        spool: &mut Spool,
        report: &mut Report,
    ) -> Result<LogFacts, ReconcileError> {
        let records = RecordStream::remote(manager.clone(), self.period_with_margin());
        self.read_all(records, side, spool, report, None).await?;

        let mut whole_log = RecordStream::remote(manager.clone(), all_oldest_first());
        let first_page = whole_log.next_entries().await?;
        let oldest = first_page.iter().filter_map(LogEntry::created_at).min();

        let mut purged_through = fsc::now() - SHORTEST_RETENTION_SECONDS;
        if let Some(oldest) = oldest {
            purged_through = purged_through.min(oldest);

            let peer = manager.peer();
            let note = format!("the log of Peer {peer} begins at {}", rfc3339(oldest));
            report.notes.push(note);
        }

        Ok(LogFacts {
            purged_through: Some(purged_through),
            is_sealed: false,
            was_overtaken: false,
        })
    }

    /// Gives every record to the `replay`, and those that are to be compared to the `spool`.
    ///
    /// One that cannot be read goes to the `report`.
    async fn read_all(
        &self,
        mut records: RecordStream,
        side: Side,
        spool: &mut Spool,
        report: &mut Report,
        mut replay: Option<&mut Replay>,
    ) -> Result<(), ReconcileError> {
        let period = self.period_with_margin();

        loop {
            let page = records.next_entries().await?;
            if page.is_empty() {
                return Ok(());
            }

            for entry in &page {
                let record = match entry {
                    LogEntry::Record(record) => record,
                    LogEntry::Unreadable(unreadable) => {
                        let spoils_replay = replay
                            .as_mut()
                            .is_some_and(|replay| replay.skip_unreadable());
                        if spoils_replay
                            || unreadable
                                .created_at
                                .is_none_or(|time| lies_in(&period, time))
                        {
                            report.add_unreadable(side, unreadable.clone());
                        }
                        continue;
                    }
                };

                if let Some(replay) = &mut replay {
                    replay.push(record);
                }
                if lies_in(&period, record.created_at) && self.is_between_the_two_peers(record) {
                    spool.push(record, side.spool_tag())?;
                }
            }
            (self.progress)(page.len() as u64);
        }
    }

    /// A log also shows a Peer the calls of which it is only the delegator, and those have their other half elsewhere.
    fn is_between_the_two_peers(&self, record: &Record) -> bool {
        let caller = &record.route.source().outway_peer_id;
        let provider = &record.route.destination().service_peer_id;
        let here = self.here_id();
        let there = self.there.peer();

        (caller == here && provider == there) || (caller == there && provider == here)
    }

    fn facts_of_sealed_log(&self, checkpoint: Option<&Checkpoint>) -> LogFacts {
        let cut = checkpoint.and_then(|checkpoint| checkpoint.cut.as_ref());
        LogFacts {
            purged_through: cut.map(|cut| self.with_cut_margin(cut.newest)),
            is_sealed: true,
            was_overtaken: false,
        }
    }

    /// The other half of a purged call may have a later time, so there is a margin after a cut. That hides findings
    /// too, so with a short retention it shrinks to a hundredth of the age of the cut.
    fn with_cut_margin(&self, newest_purged: i64) -> i64 {
        let age = fsc::now().saturating_sub(newest_purged);
        let least = self.grace_seconds().max(MIN_CUT_MARGIN_SECONDS);
        let margin = (age / 100).clamp(least, self.clock_tolerance());

        newest_purged.saturating_add(margin)
    }

    fn rules(&self, started_at: i64, here: &LogFacts, there: &LogFacts) -> Rules {
        let period_start = self.after.map_or(i64::MIN, |after| after + 1);
        let period_end = self.before.unwrap_or(i64::MAX);

        let in_flight_start = started_at - self.grace_seconds();
        let in_flight_end = fsc::now() + self.clock_tolerance();

        Rules {
            period: period_start..period_end,
            in_flight: in_flight_start..in_flight_end,
            clock_tolerance: self.clock_tolerance(),
            purged_through: Sides {
                here: here.purged_through,
                there: there.purged_through,
            },
            compares_all_data: here.is_sealed && there.is_sealed,
        }
    }

    /// The other half of a call at the edge of the period may lie just outside it, so a little more is read.
    fn period_with_margin(&self) -> Query {
        Query {
            after: self.after.map(|after| after - self.clock_tolerance()),
            before: self.before.map(|before| before + self.clock_tolerance()),
            ..all_oldest_first()
        }
    }

    fn here_id(&self) -> &PeerId {
        match &self.here {
            Some(manager) => manager.peer(),
            None => &self.local.id,
        }
    }

    fn grace_seconds(&self) -> i64 {
        self.grace.as_secs().min(MAX_GRACE_SECONDS).cast_signed()
    }

    fn clock_tolerance(&self) -> i64 {
        self.grace_seconds().max(CLOCK_TOLERANCE)
    }
}

/// This reads and writes files, so it gets a thread of its own.
async fn sort_and_compare(rules: Rules, spool: Spool, mut report: Report) -> io::Result<Report> {
    let comparing = tokio::task::spawn_blocking(move || {
        rules.compare(spool.sorted()?, &mut report)?;
        Ok(report)
    });
    comparing.await.map_err(io::Error::other)?
}

fn all_oldest_first() -> Query {
    Query {
        order: Order::Ascending,
        ..Query::default()
    }
}

fn lies_in(period: &Query, time: i64) -> bool {
    period.after.is_none_or(|after| time > after)
        && period.before.is_none_or(|before| time < before)
}
