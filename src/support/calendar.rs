//! Divides time into the hours, days, months or years of one time zone.

use std::ops::Range;

use jiff::tz::TimeZone;
use jiff::{Timestamp, ToSpan, ZonedDateTime};

const SECONDS_PER_HOUR: i64 = 3600;

/// The shortest first.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Unit {
    Hour,
    Day,
    Month,
    Year,
}

/// A *slot* is one hour, day, month or year of it.
pub(crate) struct Calendar {
    pub(crate) unit: Unit,
    pub(crate) zone: TimeZone,
}

impl Calendar {
    /// The Unix seconds of the slot that holds this one. The last slot that a date can name has no end.
    pub(crate) fn slot_of(&self, second: i64) -> Range<i64> {
        let time = self.local_time(second);
        let date = time.date();

        let (first_day, length) = match self.unit {
            Unit::Hour => {
                let on_the_clock = second + i64::from(time.offset().seconds());
                let start = second - on_the_clock.rem_euclid(SECONDS_PER_HOUR);
                return start..start + SECONDS_PER_HOUR;
            }
            Unit::Day => (date, 1.days()),
            Unit::Month => (date.first_of_month(), 1.months()),
            Unit::Year => (date.first_of_year(), 1.years()),
        };

        let start_of = |day: jiff::civil::Date| {
            let midnight = self.zone.to_ambiguous_timestamp(day.at(0, 0, 0, 0));
            midnight.compatible().ok().map(Timestamp::as_second)
        };
        let next = first_day.checked_add(length).ok().and_then(start_of);
        let end = next.filter(|&next| next > second).unwrap_or(i64::MAX);
        start_of(first_day).unwrap_or(second)..end
    }

    pub(crate) fn local_time(&self, second: i64) -> ZonedDateTime {
        let time = Timestamp::from_second(second).unwrap_or(Timestamp::MAX);
        time.to_zoned_datetime(self.zone.clone())
    }
}
