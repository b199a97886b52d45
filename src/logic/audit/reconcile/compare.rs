//! Compares the records of each transaction.
//!
//! The records under one Transaction ID are first grouped into calls. A call is then counted as matched, as in flight
//! or as beyond retention. What is left is a finding.

use std::collections::BTreeSet;
use std::io;
use std::mem::take;
use std::ops::Range;

use super::call::Call;
use super::finding::{Category, Finding};
use super::gathering::{Gathered, without_echoes};
use super::report::Report;
use super::same_data::is_same_data;
use super::sides::{Side, Sides};
use crate::adapters::spool::{SortBy, Spool};
use crate::standards::fsc::{Record, Route, TransactionId};

/// With more different calls than this under one ID, those so far are judged, and the rest on their own.
const MAX_CALLS_PER_ID: usize = 1000;

/// All times are Unix seconds.
pub(super) struct Rules {
    /// A call counts when one of its records lies in this period, or is new.
    pub(super) period: Range<i64>,
    /// These count too: they were in flight during the last run.
    pub(super) left_open: BTreeSet<TransactionId>,
    /// A call's other half may still come while its latest record of either side lies in this period.
    pub(super) in_flight: Range<i64>,
    /// How far the times of a call's two halves may be apart.
    pub(super) clock_tolerance: i64,
    /// The time up to which each side may have purged its records.
    pub(super) purged_through: Sides<Option<i64>>,
    /// Other software may leave `additional_data` out. Between two Kerfstoks that is a difference.
    pub(super) compares_all_data: bool,
}

/// Each number is how many times the call counts, for an ID may be repeated.
enum Verdict {
    Matched(u64),
    InFlight(u64),
    BeyondRetention(u64),
    Unexplained,
}

/// The verdicts on the calls of one transaction.
#[derive(Default)]
struct Judged {
    matched: u64,
    in_flight: u64,
    beyond_retention: u64,
    unexplained: Vec<Call>,
}

impl Rules {
    pub(super) fn compare(&self, spool: Spool, report: &mut Report) -> io::Result<()> {
        self.judge_all(without_echoes(spool.sorted()?), |id, judged| {
            report.matched += judged.matched;
            report.beyond_retention += judged.beyond_retention;
            report.add_in_flight(id, judged.in_flight);
            report_findings(judged.unexplained, report)
        })
    }

    /// The calls of which more records must be asked for, sorted, and at `most` so many. Gives the records back.
    pub(super) fn doubts(
        &self,
        spool: Spool,
        most: usize,
    ) -> io::Result<(Spool, Vec<TransactionId>)> {
        let mut copy = Spool::new(SortBy::Transaction);
        let sorted = spool.sorted()?.map(|next| {
            let (record, tag) = next?;
            copy.push(&record, tag)?;
            Ok((record, tag))
        });

        let mut ids = self.left_open.clone();
        self.judge_all(without_echoes(sorted), |id, judged| {
            let lacks_a_half = !judged.unexplained.is_empty() || judged.beyond_retention > 0;
            if lacks_a_half && ids.len() < most {
                ids.insert(id);
            }
            Ok(())
        })?;
        Ok((copy, ids.into_iter().collect()))
    }

    /// Whether these records of one transaction all have their other half, whatever the period.
    pub(super) fn all_match(&self, mut records: Sides<Vec<Record>>) -> bool {
        let mut calls = Vec::new();
        for side in [Side::Here, Side::There] {
            records[side].sort_by_key(|record| record.created_at);
            for record in take(&mut records[side]) {
                let is_new = true;
                self.add_to_its_call(
                    Gathered {
                        record,
                        side,
                        is_new,
                    },
                    &mut calls,
                );
            }
        }

        let is_match = |call: &Call| call.here.count == call.there.count && self.halves_agree(call);
        calls.iter().all(is_match)
    }

    /// `sorted` has the records of both sides, by Transaction ID and then by time.
    fn judge_all(
        &self,
        sorted: impl Iterator<Item = io::Result<Gathered>>,
        mut conclude: impl FnMut(TransactionId, Judged) -> io::Result<()>,
    ) -> io::Result<()> {
        let mut transaction_id = None;
        let mut calls = Vec::new();

        for next in sorted {
            let gathered = next?;
            let next_id = gathered.record.transaction_id;

            if let Some(id) = transaction_id.replace(next_id)
                && (id != next_id || calls.len() > MAX_CALLS_PER_ID)
            {
                conclude(id, self.judge_transaction(take(&mut calls)))?;
            }
            self.add_to_its_call(gathered, &mut calls);
        }

        match transaction_id {
            Some(id) => conclude(id, self.judge_transaction(calls)),
            None => Ok(()),
        }
    }

    fn add_to_its_call(&self, gathered: Gathered, calls: &mut Vec<Call>) {
        let Gathered {
            record,
            side,
            is_new,
        } = gathered;
        let known = calls
            .iter()
            .position(|call| self.belongs_to(call, &record, side));
        let call = match known {
            Some(index) => &mut calls[index],
            None => calls.push_mut(Call::default()),
        };

        let half = &mut call[side];
        if is_new
            || self.period.contains(&record.created_at)
            || self.left_open.contains(&record.transaction_id)
        {
            half.in_period += 1;
        }
        if let Some(purged_through) = self.purged_through[side.other()]
            && record.created_at <= purged_through
        {
            half.beyond_retention += 1;
        }
        half.push(record);
    }

    /// A call has one direction on each side: what is outgoing in one log is incoming in the other.
    fn belongs_to(&self, call: &Call, record: &Record, side: Side) -> bool {
        if let Some(same_side) = &call[side].latest {
            return same_side.direction == record.direction
                && self.routes_agree(&record.route, &same_side.route);
        }
        if let Some(other_side) = &call[side.other()].latest {
            return other_side.direction != record.direction
                && self.routes_agree(&record.route, &other_side.route);
        }
        false
    }

    fn routes_agree(&self, one: &Route, other: &Route) -> bool {
        if one == other {
            return true;
        }

        let data_agrees = match (one.additional_data(), other.additional_data()) {
            (Some(one), Some(other)) => is_same_data(one, other),
            _ => !self.compares_all_data,
        };
        data_agrees
            && one.grant_hash() == other.grant_hash()
            && one.service_name() == other.service_name()
            && one.source() == other.source()
            && one.destination() == other.destination()
    }

    fn judge_transaction(&self, calls: Vec<Call>) -> Judged {
        let mut judged = Judged::default();
        for call in calls.into_iter().filter(Call::touches_period) {
            match self.judge_call(&call) {
                Verdict::Matched(count) => judged.matched += count,
                Verdict::InFlight(count) => judged.in_flight += count,
                Verdict::BeyondRetention(count) => judged.beyond_retention += count,
                Verdict::Unexplained => judged.unexplained.push(call),
            }
        }
        judged
    }

    fn judge_call(&self, call: &Call) -> Verdict {
        let Call { here, there } = call;
        if here.count == there.count {
            return if self.halves_agree(call) {
                Verdict::Matched(here.count)
            } else {
                Verdict::Unexplained
            };
        }

        // One side has more records than the other. There are three innocent reasons for that.
        let larger = if here.count > there.count {
            here
        } else {
            there
        };
        let surplus = here.count.abs_diff(there.count);

        if self.is_in_flight(call) {
            Verdict::InFlight(larger.count)
        } else if larger.beyond_retention >= surplus {
            Verdict::BeyondRetention(larger.count)
        } else if here.in_period == there.in_period {
            // The ID was also used outside the period, where its other half may lie beyond what was read.
            Verdict::Matched(here.in_period)
        } else {
            Verdict::Unexplained
        }
    }

    fn is_in_flight(&self, call: &Call) -> bool {
        let mut latest = call.here.latest.iter().chain(&call.there.latest);
        latest.any(|record| self.in_flight.contains(&record.created_at))
    }

    fn halves_agree(&self, call: &Call) -> bool {
        let (Some(here), Some(there)) = (&call.here.latest, &call.there.latest) else {
            return false;
        };
        if (here.created_at - there.created_at).abs() > self.clock_tolerance {
            return false;
        }

        // Repeats may have overtaken each other, so only a single call's trace is compared.
        let is_single = call.here.count == 1;
        match (here.trace, there.trace) {
            (Some(here), Some(there)) if is_single => here.trace_id == there.trace_id,
            _ => true,
        }
    }
}

/// Reports the unexplained calls of one transaction. Those in which the sides disagree make one finding together.
fn report_findings(calls: Vec<Call>, report: &mut Report) -> io::Result<()> {
    // If each side has a call that the other lacks, then both know this transaction and tell it differently.
    let sides_contradict =
        calls.iter().any(Call::is_only_here) && calls.iter().any(Call::is_only_there);

    let mut different = Finding::default();
    for call in calls {
        match category_of(&call, sides_contradict) {
            Category::Different => different.absorb(call.into_finding()),
            category => report.add(category, call.into_finding())?,
        }
    }

    if different.count_here > 0 {
        report.add(Category::Different, different)?;
    }
    Ok(())
}

fn category_of(call: &Call, sides_contradict: bool) -> Category {
    let is_one_sided = call.is_only_here() || call.is_only_there();

    if call.here.count == call.there.count || (is_one_sided && sides_contradict) {
        Category::Different
    } else if call.is_only_here() {
        Category::OnlyHere
    } else if call.is_only_there() {
        Category::OnlyThere
    } else {
        Category::Repeated
    }
}
