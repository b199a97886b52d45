//! How long rows are kept.

use std::str::FromStr;
use std::time::Duration;

use jiff::tz::TimeZone;
use jiff::{Span, Timestamp};
use serde::Deserialize;

use crate::adapters::store::{Log, Rights};
use crate::standards::fsc::{InvalidValue, serde_as_text};
use crate::support::time_input::parse_span;

const DAYS_OF_FAILURES: i64 = 90;

/// The `[retention]` section. A log without a period is kept for ever.
#[derive(Debug, Clone, Default, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Retention {
    records: Option<Period>,
    decisions: Option<Period>,
    failures: Option<Period>,
}

/// A length of time on the calendar, such as `7y`.
#[derive(Debug, Clone)]
pub(crate) struct Period(Span);

impl Retention {
    /// What the database must allow our role.
    pub(crate) fn rights_needed(&self) -> Rights {
        if self.records.is_some() || self.decisions.is_some() {
            Rights::AppendAndPurge
        } else {
            Rights::Append
        }
    }

    /// Failed calls are no log, and are never kept for ever.
    pub(crate) fn of_failures(&self) -> Period {
        let default = || Period(Span::new().days(DAYS_OF_FAILURES));
        self.failures.clone().unwrap_or_else(default)
    }

    pub(crate) fn of(&self, log: Log) -> Option<&Period> {
        match log {
            Log::Records => self.records.as_ref(),
            Log::Decisions => self.decisions.as_ref(),
        }
    }
}

impl Period {
    /// How far back it reaches from the Unix second `now`.
    pub(super) fn length(&self, now: i64) -> Duration {
        Duration::from_secs(now.abs_diff(self.horizon(now)))
    }

    pub(super) fn is_shorter_than(&self, other: &Self, now: i64) -> bool {
        self.horizon(now) > other.horizon(now)
    }

    /// What is older than this second has expired.
    pub(crate) fn horizon(&self, now: i64) -> i64 {
        let horizon = Timestamp::from_second(now)
            .and_then(|now| now.to_zoned_datetime(TimeZone::UTC).checked_sub(self.0));

        match horizon {
            Ok(horizon) => horizon.timestamp().as_second(),
            // The period reaches back beyond the calendar, so nothing has expired.
            Err(_) => i64::MIN,
        }
    }
}

/// As it is written: 12 months is not equal to a year.
impl PartialEq for Period {
    fn eq(&self, other: &Self) -> bool {
        self.0.fieldwise() == other.0.fieldwise()
    }
}

impl FromStr for Period {
    type Err = InvalidValue;

    fn from_str(text: &str) -> Result<Self, InvalidValue> {
        parse_span(text)
            .map(Self)
            .map_err(|reason| InvalidValue::new("retention period", text, reason))
    }
}

impl std::fmt::Display for Period {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.0.fmt(f)
    }
}

serde_as_text!(Period);

#[cfg(test)]
mod tests {
    use super::*;
    use crate::standards::fsc;

    #[test]
    fn a_period_follows_the_calendar() {
        let now: Timestamp = "2026-03-01T00:00:00Z".parse().unwrap();
        let period: Period = "18months".parse().unwrap();

        let horizon = period.horizon(now.as_second());
        assert_eq!(fsc::rfc3339(horizon), "2024-09-01T00:00:00Z");
    }

    #[test]
    fn a_period_is_never_guessed() {
        for text in ["18m", "7", "0d", "-1y"] {
            assert!(text.parse::<Period>().is_err(), "{text}");
        }
    }
}
