//! Collects the records that are to be compared.
//!
//! One record can come in several ways: in the order of the log, by its time, and by its ID. It can also truly be in a
//! log twice. So of equal records, as many count as the way that gave the most.

use std::io;
use std::iter::{Peekable, from_fn};

use super::error::ReconcileError;
use super::report::Report;
use super::sides::{Side, Sides};
use crate::adapters::peer_client::LogEntry;
use crate::adapters::spool::{SortBy, Spool};
use crate::logic::txlog::RecordStream;
use crate::standards::fsc::{Order, PeerId, Query, Record, TransactionId};

const WAYS: u32 = 4;

/// How a record came.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Way {
    /// In the order of the log, and from before the last run.
    Old,
    /// In the order of the log, and appended since the last run.
    New,
    ByTime,
    ById,
}

pub(super) struct Gathering<'a> {
    pub(super) spool: Spool,
    pub(super) report: Report,
    /// The times that are read. `None` if the logs are read whole.
    pub(super) window: Option<Query>,
    progress: &'a (dyn Fn(u64) + Sync),
}

/// One record of one log.
#[derive(Clone)]
pub(super) struct Gathered {
    pub(super) record: Record,
    pub(super) side: Side,
    pub(super) is_new: bool,
}

impl<'a> Gathering<'a> {
    pub(super) fn new(
        report: Report,
        window: Option<Query>,
        progress: &'a (dyn Fn(u64) + Sync),
    ) -> Self {
        Self {
            spool: Spool::new(SortBy::Transaction),
            report,
            window,
            progress,
        }
    }

    pub(super) fn count_page(&self, records: usize) {
        (self.progress)(records as u64);
    }

    /// Takes an entry if it is new, was asked for by its ID, or lies in the window.
    pub(super) fn add(&mut self, entry: LogEntry, side: Side, way: Way) -> io::Result<()> {
        let is_in_window = entry.created_at().is_none_or(|time| self.covers(time));
        if !is_in_window && matches!(way, Way::Old | Way::ByTime) {
            return Ok(());
        }

        match entry {
            LogEntry::Record(record) if is_between(&record, &self.report.peers()) => {
                self.spool.push(&record, side as u32 * WAYS + way as u32)?;
            }
            LogEntry::Record(_) => {}
            LogEntry::Unreadable(unreadable) => self.report.add_unreadable(side, unreadable),
        }
        Ok(())
    }

    /// Gives the latest date that it met.
    pub(super) async fn add_by_time(
        &mut self,
        mut records: RecordStream,
        side: Side,
    ) -> Result<Option<i64>, ReconcileError> {
        let mut newest = None;
        loop {
            let page = records.next_entries().await?;
            if page.is_empty() {
                return Ok(newest);
            }

            self.count_page(page.len());
            for entry in page {
                newest = newest.max(entry.created_at());
                self.add(entry, side, Way::ByTime)?;
            }
        }
    }

    /// `records` is a search for `ids`, which are sorted. False if the Manager turns out to ignore that filter.
    pub(super) async fn add_by_id(
        &mut self,
        mut records: RecordStream,
        ids: &[TransactionId],
        side: Side,
    ) -> Result<bool, ReconcileError> {
        loop {
            let page = records.next_entries().await?;
            if page.is_empty() {
                return Ok(true);
            }
            self.count_page(page.len());

            let mut is_filtered = true;
            for entry in page {
                match entry.transaction_id() {
                    Some(id) if ids.binary_search(&id).is_ok() => {
                        self.add(entry, side, Way::ById)?
                    }
                    _ => is_filtered = false,
                }
            }
            if !is_filtered {
                return Ok(false);
            }
        }
    }

    fn covers(&self, time: i64) -> bool {
        self.window.as_ref().is_none_or(|window| {
            window.after.is_none_or(|after| time > after)
                && window.before.is_none_or(|before| time < before)
        })
    }
}

pub(super) fn all_oldest_first() -> Query {
    Query {
        order: Order::Ascending,
        ..Query::default()
    }
}

/// Turns what a sorted spool gives into the records of the two logs.
pub(super) fn without_echoes(
    sorted: impl Iterator<Item = io::Result<(Record, u32)>>,
) -> impl Iterator<Item = io::Result<Gathered>> {
    let mut sorted = sorted.peekable();
    let groups = from_fn(move || next_equal_records(&mut sorted));

    groups.flat_map(|group| {
        let (records, error) = match group {
            Ok(records) => (Some(records), None),
            Err(error) => (None, Some(Err(error))),
        };
        records.into_iter().flatten().map(Ok).chain(error)
    })
}

/// The copies of the next record in the next log that has it.
fn next_equal_records<Sorted: Iterator<Item = io::Result<(Record, u32)>>>(
    sorted: &mut Peekable<Sorted>,
) -> Option<io::Result<impl Iterator<Item = Gathered> + use<Sorted>>> {
    let (record, tag) = match sorted.next()? {
        Ok(first) => first,
        Err(error) => return Some(Err(error)),
    };

    let mut counts = [0_u64; WAYS as usize];
    counts[(tag % WAYS) as usize] += 1;
    let is_equal = |next: &io::Result<(Record, u32)>| {
        (next.as_ref())
            .is_ok_and(|(next, next_tag)| *next == record && next_tag / WAYS == tag / WAYS)
    };
    while let Some(Ok((_, tag))) = sorted.next_if(is_equal) {
        counts[(tag % WAYS) as usize] += 1;
    }

    let [old, new, by_time, by_id] = counts;
    let side = if tag / WAYS == Side::Here as u32 {
        Side::Here
    } else {
        Side::There
    };
    let copies = 0..(old + new).max(by_time).max(by_id);
    Some(Ok(copies.map(move |copy| Gathered {
        record: record.clone(),
        side,
        is_new: copy < new,
    })))
}

/// A log also shows a Peer the calls of which it is only the delegator, and those have their other half elsewhere.
fn is_between(record: &Record, peers: &Sides<&PeerId>) -> bool {
    let caller = &record.route.source().outway_peer_id;
    let provider = &record.route.destination().service_peer_id;

    (caller == peers.here && provider == peers.there)
        || (caller == peers.there && provider == peers.here)
}
