//! The time of day, held against a second clock.
//!
//! The system's clock can jump: a bad time server, a slip of an operator, a virtual machine that is moved. The
//! monotonic clock cannot, so a jump shows as a change in the difference between the two. A large jump is followed
//! only once it has lasted. Until then the time goes on from where it was, and nothing in the process notices.
//!
//! A clock that is wrong from the start, or for long, is followed. What cannot be undone has further guards for
//! that: see `other_clocks.rs`, the head of the log in `store/heads.rs`, and purging in `audit/retention_state.rs`.

use std::sync::LazyLock;
use std::sync::atomic::{AtomicBool, AtomicI64, Ordering};
use std::time::{Duration, Instant};

use jiff::Timestamp;
use parking_lot::Mutex;

/// All numbers here are microseconds.
const SECOND: i64 = 1_000_000;
/// A step up to this size is a correction, and is followed at once.
const MAX_CORRECTION: i64 = 60 * SECOND;
/// How long a larger step must last before it is followed. It is short, for the step may be what sets the clock right.
const PROBATION: i64 = 60 * SECOND;

static STARTED: LazyLock<Instant> = LazyLock::new(Instant::now);
static CLOCK: LazyLock<SteadyClock> = LazyLock::new(|| SteadyClock::new(Reading::take()));

pub(crate) fn now() -> Timestamp {
    let microseconds = CLOCK.time(Reading::take());
    Timestamp::from_microsecond(microseconds).unwrap_or_else(|_| Timestamp::now())
}

/// How long this process has run without following a large step.
pub(crate) fn steady_for() -> Duration {
    let last_step = CLOCK.last_step.load(Ordering::Relaxed);
    let last_step = Duration::from_micros(last_step.unsigned_abs());
    STARTED.elapsed().saturating_sub(last_step)
}

/// Both clocks at one moment.
#[derive(Clone, Copy)]
struct Reading {
    system: i64,
    monotonic: i64,
}

/// It is read several times for each call, so it takes its lock only during a step.
struct SteadyClock {
    /// What must be added to the monotonic clock to get the time of day.
    offset: AtomicI64,
    /// When the last large step was followed, on the monotonic clock.
    last_step: AtomicI64,
    has_step_on_probation: AtomicBool,
    /// The first reading that showed that step.
    on_probation: Mutex<Option<Reading>>,
}

impl Reading {
    fn take() -> Self {
        Self {
            monotonic: STARTED.elapsed().as_micros() as i64,
            system: Timestamp::now().as_microsecond(),
        }
    }

    fn offset(self) -> i64 {
        self.system - self.monotonic
    }
}

impl SteadyClock {
    fn new(first: Reading) -> Self {
        Self {
            offset: AtomicI64::new(first.offset()),
            last_step: AtomicI64::new(first.monotonic),
            has_step_on_probation: AtomicBool::new(false),
            on_probation: Mutex::new(None),
        }
    }

    fn time(&self, reading: Reading) -> i64 {
        let offset = self.offset.load(Ordering::Relaxed);
        let step = reading.offset() - offset;

        if step.abs() > MAX_CORRECTION {
            if !self.has_lasted(reading, step) {
                return reading.monotonic + offset;
            }
            self.last_step.store(reading.monotonic, Ordering::Relaxed);
            tracing::warn!("the system clock's jump has lasted, so it is now followed");
        }

        // The offset wavers by microseconds, and storing each would make the threads contend.
        if step.abs() > SECOND {
            self.offset.store(reading.offset(), Ordering::Relaxed);
        }
        if self.has_step_on_probation.load(Ordering::Relaxed) {
            *self.on_probation.lock() = None;
            self.has_step_on_probation.store(false, Ordering::Relaxed);
        }
        reading.system
    }

    fn has_lasted(&self, reading: Reading, step: i64) -> bool {
        let mut on_probation = self.on_probation.lock();
        if let Some(first) = *on_probation
            && (reading.offset() - first.offset()).abs() <= MAX_CORRECTION
        {
            return reading.monotonic - first.monotonic >= PROBATION;
        }

        *on_probation = Some(reading);
        self.has_step_on_probation.store(true, Ordering::Relaxed);
        tracing::warn!(
            "the system clock has jumped by {} seconds; this is ignored unless it lasts for {} seconds",
            step / SECOND,
            PROBATION / SECOND
        );
        false
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const START: i64 = 1_800_000_000;
    const YEAR: i64 = 365 * 86_400;

    /// Reads the clock at each pair of seconds since the start and error of the system's clock, and gives the errors
    /// of its answers.
    fn errors(readings: &[(i64, i64)]) -> Vec<i64> {
        let reading = |elapsed: i64, error: i64| Reading {
            system: (START + elapsed + error) * SECOND,
            monotonic: elapsed * SECOND,
        };
        let clock = SteadyClock::new(reading(0, 0));

        readings
            .iter()
            .map(|&(elapsed, error)| clock.time(reading(elapsed, error)) / SECOND - START - elapsed)
            .collect()
    }

    #[test]
    fn a_short_jump_either_way_is_ignored() {
        let readings = [(10, YEAR), (13, YEAR), (14, 0), (20, -YEAR), (23, 0)];
        assert_eq!(errors(&readings), [0; 5]);
    }

    #[test]
    fn a_correction_is_followed_at_once() {
        assert_eq!(errors(&[(10, 45), (11, 90), (12, 40)]), [45, 90, 40]);
    }

    #[test]
    fn a_jump_is_followed_once_it_has_lasted() {
        let readings = [(10, YEAR), (69, YEAR), (70, YEAR), (71, YEAR)];
        assert_eq!(errors(&readings), [0, 0, YEAR, YEAR]);
    }

    #[test]
    fn separate_jumps_do_not_add_up_to_a_lasting_one() {
        let readings = [(10, YEAR), (11, 0), (100, YEAR), (200, 2 * YEAR)];
        assert_eq!(errors(&readings), [0; 4]);
    }
}
