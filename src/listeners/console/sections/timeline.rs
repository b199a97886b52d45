//! The hours, days, months or years that the chart of calls has a bar for.

use std::ops::Range;

use super::chart::{Bar, Chart};
use crate::listeners::console::visit::Visit;
use crate::standards::fsc;
use crate::support::calendar::{Calendar, Unit};

const HOURS_PER_DAY: i64 = 24;
const SECONDS_PER_DAY: i64 = 86_400;

/// A period of up to so many days gets bars of this length. A longer one gets years.
const UNITS: [(i64, Unit); 3] = [(2, Unit::Hour), (93, Unit::Day), (8 * 366, Unit::Month)];

/// A period as a row of slots. It may cover only a part of the first and the last.
pub(super) struct Timeline<'a> {
    visit: &'a Visit,
    /// In Unix seconds.
    pub(super) period: Range<i64>,
    pub(super) calendar: Calendar,
    /// The oldest first.
    slot_starts: Vec<i64>,
}

/// The calls that get one colour in the chart.
pub(super) struct Series {
    name: String,
    /// One for each slot.
    values: Vec<i64>,
}

impl<'a> Timeline<'a> {
    /// Without an end, the period runs through this hour. Without a start, it has `days` days.
    pub(super) fn new(visit: &'a Visit, from: Option<i64>, until: Option<i64>, days: i64) -> Self {
        let calendar_of = |unit| Calendar {
            unit,
            zone: visit.admin.zone.clone(),
        };

        let end_of_hour = |second| calendar_of(Unit::Hour).slot_of(second).end;
        let end = until.unwrap_or_else(|| end_of_hour(fsc::now().max(from.unwrap_or(0))));
        let (step, steps) = match days {
            1 => (calendar_of(Unit::Hour), HOURS_PER_DAY),
            _ => (calendar_of(Unit::Day), days),
        };
        let go_back = || (0..steps).fold(end, |start, _| step.slot_of(start.max(1) - 1).start);
        // No record is older than the epoch.
        let start = from.unwrap_or_else(go_back).max(0);
        let period = start..end.max(start + 1);

        let length = period.end - period.start;
        let fitting = UNITS
            .iter()
            .find(|(days, _)| length <= days * SECONDS_PER_DAY);
        let calendar = calendar_of(fitting.map_or(Unit::Year, |&(_, unit)| unit));

        let mut slot_starts = Vec::new();
        let mut second = period.start;
        while second < period.end {
            let slot = calendar.slot_of(second);
            slot_starts.push(slot.start);
            second = slot.end;
        }

        Self {
            visit,
            period,
            calendar,
            slot_starts,
        }
    }

    /// One without calls.
    pub(super) fn new_series(&self, name: impl Into<String>) -> Series {
        Series {
            name: name.into(),
            values: vec![0; self.slot_starts.len()],
        }
    }

    pub(super) fn add(&self, series: &mut Series, second: i64, calls: i64) {
        let begun = self.slot_starts.partition_point(|&start| start <= second);
        series.values[begun.saturating_sub(1)] += calls;
    }

    pub(super) fn chart(&self, all_series: Vec<Series>) -> Chart<'a> {
        let mut bars = Vec::new();
        for (slot, &start) in self.slot_starts.iter().enumerate() {
            let values = all_series.iter().map(|series| series.values[slot]);
            bars.push(self.bar(start, values.collect()));
        }

        let unit = match self.calendar.unit {
            Unit::Hour => self.visit.t("Hour", "Uur"),
            Unit::Day => self.visit.t("Day", "Dag"),
            Unit::Month => self.visit.t("Month", "Maand"),
            Unit::Year => self.visit.t("Year", "Jaar"),
        };
        Chart {
            visit: self.visit,
            unit,
            series_names: all_series.into_iter().map(|series| series.name).collect(),
            bars,
        }
    }

    fn bar(&self, start: i64, values: Vec<i64>) -> Bar {
        let start = self.calendar.local_time(start);
        let day = self.visit.day_and_month(&start);

        let short_label = match self.calendar.unit {
            Unit::Hour => start.strftime("%H:%M").to_string(),
            Unit::Day => day.clone(),
            Unit::Month => start.strftime("%Y-%m").to_string(),
            Unit::Year => start.strftime("%Y").to_string(),
        };
        let label = match self.calendar.unit {
            Unit::Hour => format!("{day} {short_label}"),
            _ => short_label.clone(),
        };
        Bar {
            label,
            short_label,
            values,
        }
    }
}
