//! A Service's `rate_limit`, and how much of it each calling Peer has used.

use std::convert::Infallible;
use std::fmt;
use std::str::FromStr;
use std::sync::Arc;
use std::time::Instant;

use parking_lot::Mutex;
use quick_cache::sync::Cache;
use serde::{Deserialize, Deserializer};

use crate::standards::fsc::{PeerId, ServiceName};

const MAX_CALLS: u32 = 1_000_000_000;
/// Beyond this many, those that were used least are forgotten.
const MAX_BUCKETS: usize = 100_000;

/// So many calls at once, and as many again spread over each period.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Rate {
    calls: u32,
    period_seconds: u32,
}

/// A leaky bucket for each Peer and Service. It does not hold the rates, so it outlives a change of them.
///
/// Cheap to clone.
#[derive(Clone)]
pub(crate) struct Buckets(Arc<Cache<PeerAndService, Arc<Mutex<Bucket>>>>);

type PeerAndService = (PeerId, ServiceName);

struct Bucket {
    /// The calls that have not leaked away yet.
    level: f64,
    measured_at: Instant,
}

impl Buckets {
    pub(crate) fn new() -> Self {
        Self(Arc::new(Cache::new(MAX_BUCKETS)))
    }

    /// Counts a call. If it is one too many it does not count, and the error is the seconds until one fits.
    pub(super) fn admit(
        &self,
        peer: &PeerId,
        service: &ServiceName,
        rate: Rate,
        now: Instant,
    ) -> Result<(), u32> {
        let key = (peer.clone(), service.clone());
        let Ok(bucket) = self.0.get_or_insert_with(&key, || {
            Ok::<_, Infallible>(Arc::new(Mutex::new(Bucket {
                level: 0.0,
                measured_at: now,
            })))
        });
        bucket.lock().admit(rate, now)
    }
}

impl Bucket {
    fn admit(&mut self, rate: Rate, now: Instant) -> Result<(), u32> {
        let calls = f64::from(rate.calls);
        let period = f64::from(rate.period_seconds);

        // The level can be above the brim only after the rate was lowered.
        let elapsed = now.saturating_duration_since(self.measured_at);
        let leaked = elapsed.as_secs_f64() * calls / period;
        self.level = (self.level.min(calls) - leaked).max(0.0);
        self.measured_at = self.measured_at.max(now);

        let excess = self.level + 1.0 - calls;
        if excess > 0.0 {
            return Err((excess * period / calls).ceil() as u32);
        }
        self.level += 1.0;
        Ok(())
    }
}

impl FromStr for Rate {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let (calls, unit) = text.split_once('/').ok_or_else(how_to_write_a_rate)?;
        let period_seconds = match unit.trim() {
            "s" | "sec" | "second" => 1,
            "min" | "minute" => 60,
            _ => return Err(how_to_write_a_rate()),
        };

        match calls.trim().parse() {
            Ok(calls @ 1..=MAX_CALLS) => Ok(Self {
                calls,
                period_seconds,
            }),
            _ => Err(how_to_write_a_rate()),
        }
    }
}

fn how_to_write_a_rate() -> String {
    format!(
        "`rate_limit` must be a whole number of calls from 1 to {MAX_CALLS} for each second or minute, \
         in quotes, such as \"100/s\" or \"600/min\""
    )
}

impl<'de> Deserialize<'de> for Rate {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        // A bare number gets the same advice as a text without a unit.
        let text = String::deserialize(deserializer).unwrap_or_default();
        text.parse().map_err(serde::de::Error::custom)
    }
}

impl fmt::Display for Rate {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let unit = if self.period_seconds == 1 { "s" } else { "min" };
        write!(f, "{}/{unit}", self.calls)
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;

    /// Makes a call at a rate, so many milliseconds after the start.
    fn caller() -> impl FnMut(&str, u64) -> Result<(), u32> {
        let start = Instant::now();
        let mut bucket = Bucket {
            level: 0.0,
            measured_at: start,
        };
        move |rate, at| bucket.admit(rate.parse().unwrap(), start + Duration::from_millis(at))
    }

    #[test]
    fn a_call_fits_after_the_time_that_it_was_told_and_not_a_second_sooner() {
        let mut call = caller();
        for _ in 0..5 {
            assert_eq!(call("5/min", 0), Ok(()));
        }

        assert_eq!(call("5/min", 0), Err(12));
        assert_eq!(call("5/min", 2500), Err(10));
        assert_eq!(call("5/min", 11_500), Err(1));
        assert_eq!(call("5/min", 12_500), Ok(()));
        assert_eq!(call("5/min", 12_500), Err(12));
    }

    #[test]
    fn a_long_silence_saves_up_no_more_than_one_period() {
        let mut call = caller();
        let admitted = (0..500).filter(|_| call("100/s", 3_600_000).is_ok());
        assert_eq!(admitted.count(), 100);
    }

    #[test]
    fn a_new_rate_applies_at_once_to_what_has_been_used() {
        let mut call = caller();
        assert_eq!(call("1/min", 0), Ok(()));
        assert_eq!(call("1/min", 0), Err(60));

        assert_eq!(call("2/min", 0), Ok(()));
        assert_eq!(call("2/min", 0), Err(30));
        assert_eq!(call("1/s", 0), Err(1));
        assert_eq!(call("1/s", 1000), Ok(()));
    }

    #[test]
    fn a_rate_needs_a_whole_number_and_a_unit() {
        assert_eq!(" 7 / minute".parse::<Rate>().unwrap().to_string(), "7/min");
        for text in ["", "100", "0/s", "-1/s", "1.5/s", "1/h", "9999999999/s"] {
            assert!(text.parse::<Rate>().is_err(), "{text}");
        }
    }
}
