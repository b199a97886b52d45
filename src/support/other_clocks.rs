//! What other machines say that the time is. That is the only check on a clock that was wrong from the start.
//!
//! The report that is nearest to our own clock counts. So one machine that agrees with us is enough, and one that lies
//! can contradict us only while no other answers.

use std::time::Instant;

use jiff::{SignedDuration, Timestamp};
use parking_lot::Mutex;

use super::clock;
use super::metrics::METRICS;

/// Clocks that differ by more than this cannot both be right.
const TOLERANCE_SECONDS: u64 = 10 * 60;

static NEAREST: Mutex<Option<Report>> = Mutex::new(None);

#[derive(Clone, Copy)]
struct Report {
    /// Unix seconds.
    time: i64,
    /// On the monotonic clock, so that the report still holds when our clock is set.
    heard_at: Instant,
}

impl Report {
    /// How many seconds our clock is ahead of this one.
    fn our_lead(self) -> i64 {
        let theirs = self.time + self.heard_at.elapsed().as_secs().cast_signed();
        clock::now().as_second() - theirs
    }
}

/// Takes note of another machine's time, in Unix seconds.
pub(crate) fn note(time: i64) {
    let report = Report {
        time,
        heard_at: Instant::now(),
    };

    let mut nearest = NEAREST.lock();
    let lead = match *nearest {
        Some(known) if known.our_lead().abs() < report.our_lead().abs() => known.our_lead(),
        _ => nearest.insert(report).our_lead(),
    };
    METRICS.clock_lead.set(lead);
}

pub(crate) fn agrees_with_ours(time: i64) -> bool {
    time.abs_diff(clock::now().as_second()) <= TOLERANCE_SECONDS
}

pub(crate) fn confirm_ours() -> bool {
    our_lead().is_some_and(|lead| lead.unsigned_abs() <= TOLERANCE_SECONDS)
}

/// Their time, if all that have answered say that our clock is ahead.
pub(crate) fn earlier_time() -> Option<Timestamp> {
    let lead = our_lead().filter(|lead| *lead > TOLERANCE_SECONDS.cast_signed())?;
    clock::now()
        .checked_sub(SignedDuration::from_secs(lead))
        .ok()
}

fn our_lead() -> Option<i64> {
    NEAREST.lock().map(Report::our_lead)
}
