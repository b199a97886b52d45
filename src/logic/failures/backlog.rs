//! The failures that wait to be written. It is bounded, and yet loses no call: what it cannot hold, it counts.

use std::collections::HashMap;

use crate::adapters::store::{Failure, FailureKey, FailureKind};
use crate::standards::fsc::{ApplicationName, PeerId};

/// So many failures of one kind are kept one by one at once, and then one for each `MILLIS_PER_SINGLE`.
const BURST: i64 = 250;
const MILLIS_PER_SINGLE: i64 = 1000;
/// How long one row goes on counting, if it gets written.
const MILLIS_PER_COUNT: i64 = 60_000;

const MAX_SOURCES: usize = 1000;
const MAX_KINDS_OF_SOURCE: usize = 64;
const MAX_SINGLES_OF_SOURCE: usize = 1000;
/// Beyond this, there is room only for the first `RESERVED_SINGLES` of each source.
const MAX_SINGLES: usize = 10_000;
const RESERVED_SINGLES: usize = 10;

#[derive(Default)]
pub(super) struct Backlog {
    sources: HashMap<(Option<PeerId>, Option<ApplicationName>), Source>,
    singles: usize,
}

/// The failures with one Peer and one application, which have room of their own.
#[derive(Default)]
struct Source {
    singles: Vec<Failure>,
    tallies: HashMap<FailureKind, Tally>,
}

/// How one kind of failure fares.
#[derive(Default)]
struct Tally {
    /// When a whole burst is allowed again, in Unix milliseconds.
    rested_at: i64,
    counted: Option<Failure>,
    /// The count that the database has.
    written: i64,
}

impl Backlog {
    pub(super) fn add(&mut self, failure: Failure, now: i64) {
        let mut kind = failure.kind.clone();
        let mut name = (kind.peer_id.clone(), kind.application.clone());
        if self.sources.len() >= MAX_SOURCES && !self.sources.contains_key(&name) {
            name = (None, None);
        }
        let source = self.sources.entry(name.clone()).or_default();

        // What is left of a kind then has few values.
        if source.tallies.len() >= MAX_KINDS_OF_SOURCE && !source.tallies.contains_key(&kind) {
            (kind.peer_id, kind.application) = name;
            kind.service_name = None;
            kind.status = None;
            kind.error_code = None;
        }
        let tally = source.tallies.entry(kind.clone()).or_default();

        let room = if self.singles < MAX_SINGLES {
            MAX_SINGLES_OF_SOURCE
        } else {
            RESERVED_SINGLES
        };
        if source.singles.len() < room && tally.allows_single(now) {
            source.singles.push(failure);
            self.singles += 1;
        } else {
            tally.count(Failure { kind, ..failure });
        }
    }

    /// It also forgets the kinds that have come to rest.
    pub(super) fn unwritten(&mut self, now: i64) -> Vec<Failure> {
        let mut rows = Vec::new();
        self.sources.retain(|_, source| {
            source.tallies.retain(|_, tally| !tally.is_at_rest(now));

            rows.extend(source.singles.iter().cloned());
            rows.extend(
                source
                    .tallies
                    .values()
                    .filter_map(Tally::unwritten)
                    .cloned(),
            );
            !source.singles.is_empty() || !source.tallies.is_empty()
        });
        rows
    }

    pub(super) fn note_written(&mut self, rows: &[Failure]) {
        let counts: HashMap<FailureKey, i64> =
            rows.iter().map(|row| (row.key, row.count)).collect();

        self.singles = 0;
        for source in self.sources.values_mut() {
            source.singles.retain(|row| !counts.contains_key(&row.key));
            self.singles += source.singles.len();

            for tally in source.tallies.values_mut() {
                tally.note_written(&counts);
            }
        }
    }
}

impl Tally {
    fn allows_single(&mut self, now: i64) -> bool {
        // The upper bound is for a clock that has gone back.
        let exhausted = now + BURST * MILLIS_PER_SINGLE;
        self.rested_at = self.rested_at.clamp(now, exhausted);

        let is_allowed = self.rested_at + MILLIS_PER_SINGLE <= exhausted;
        if is_allowed {
            self.rested_at += MILLIS_PER_SINGLE;
        }
        is_allowed
    }

    fn count(&mut self, failure: Failure) {
        let at = failure.key.at;
        let is_written = self.unwritten().is_none();

        match &mut self.counted {
            Some(row) if !is_written || at < row.key.at + MILLIS_PER_COUNT => {
                row.count += 1;
                row.duration_ms = row.duration_ms.max(failure.duration_ms);
                row.counted_until = row.counted_until.max(Some(at));
            }
            _ => {
                self.written = 0;
                self.counted = Some(Failure {
                    transaction_id: None,
                    counted_until: Some(at),
                    ..failure
                });
            }
        }
    }

    /// A row that has had its time is closed here, for in a flood it never stays written until the next call.
    fn note_written(&mut self, counts: &HashMap<FailureKey, i64>) {
        let Some(row) = &mut self.counted else {
            return;
        };
        let Some(&written) = counts.get(&row.key) else {
            return;
        };

        self.written = written;
        if let Some(last) = row.counted_until
            && last >= row.key.at + MILLIS_PER_COUNT
            && row.count > written
        {
            row.key.at = last;
            row.count -= written;
            self.written = 0;
        }
    }

    fn unwritten(&self) -> Option<&Failure> {
        self.counted.as_ref().filter(|row| row.count > self.written)
    }

    fn is_at_rest(&self, now: i64) -> bool {
        self.rested_at <= now && self.unwritten().is_none()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::adapters::store::{Ending, Hop};
    use crate::standards::fsc::Direction;

    fn failure(peer: i64, status: i64, at: i64, number: i64) -> Failure {
        Failure {
            key: FailureKey { at, number },
            transaction_id: None,
            kind: FailureKind {
                direction: Direction::Incoming,
                peer_id: peer.to_string().parse().ok(),
                service_name: None,
                application: None,
                status: Some(status as u16),
                error_code: None,
                ending: Ending::Error,
                hop: Hop::Service,
            },
            duration_ms: 1,
            count: 1,
            counted_until: None,
        }
    }

    #[test]
    fn floods_of_every_shape_are_bounded_counted_and_leave_room_for_another_peer() {
        let mut backlog = Backlog::default();
        for number in 0..100_000 {
            backlog.add(failure(number % 20, 400 + number % 199, 0, number), 0);
        }
        backlog.add(failure(77, 500, 0, -1), 0);
        for number in 100_000..150_000 {
            backlog.add(failure(number, 500, 0, number), 0);
        }

        let rows = backlog.unwritten(0);
        assert!(rows.len() < 13_000, "{}", rows.len());
        assert_eq!(rows.iter().map(|row| row.count).sum::<i64>(), 150_001);
        let lone = rows.iter().find(|row| row.key.number == -1).unwrap();
        assert_eq!(lone.counted_until, None);
    }

    #[test]
    fn a_flood_that_goes_on_during_each_write_gets_a_count_for_each_minute() {
        let mut backlog = Backlog::default();
        let mut stored = HashMap::new();
        let mut being_written = Vec::new();

        for number in 0..30_000 {
            let now = number * 10;
            backlog.add(failure(1, 500, now, number), now);
            if number % 25 == 0 {
                backlog.note_written(&being_written);
                being_written = backlog.unwritten(now);
                stored.extend(being_written.iter().map(|row| (row.key, row.clone())));
            }
        }
        stored.extend(backlog.unwritten(0).into_iter().map(|row| (row.key, row)));

        let counts = stored.values().filter(|row| row.counted_until.is_some());
        assert_eq!(counts.count(), 5);
        assert!(stored.len() < 560, "{}", stored.len());
        assert_eq!(stored.values().map(|row| row.count).sum::<i64>(), 30_000);
    }
}
