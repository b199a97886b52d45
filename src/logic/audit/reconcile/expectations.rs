//! What we hold another Peer's log to.

use std::time::Duration;

/// Two clocks may differ by this many seconds, or by the grace if that is longer.
pub(crate) const CLOCK_TOLERANCE: i64 = 15 * 60;
/// Records that are written at the same time can be this many seconds out of order.
const MIN_CUT_MARGIN_SECONDS: i64 = 2;
/// Longer than any real setting, and short enough to add to a time without overflow.
const MAX_SECONDS: u64 = 1 << 40;

#[derive(Debug, Clone, Copy)]
pub(crate) struct Expectations {
    /// To purge a record that is younger is a finding.
    pub(crate) min_retention: Duration,
    /// To serve a record for longer without a checkpoint over it is a finding.
    pub(crate) max_unsealed: Duration,
}

impl Default for Expectations {
    fn default() -> Self {
        Self {
            min_retention: Duration::from_hours(7 * 24),
            max_unsealed: Duration::from_hours(1),
        }
    }
}

pub(super) fn seconds(duration: Duration) -> i64 {
    duration.as_secs().min(MAX_SECONDS).cast_signed()
}

/// How far times around a cut of this age may be off. A margin hides findings too, so it shrinks with the age.
pub(super) fn cut_margin(age: i64) -> i64 {
    (age / 100).clamp(MIN_CUT_MARGIN_SECONDS, CLOCK_TOLERANCE)
}
