//! How many calls there were, divided in the way that somebody asks.

use std::str::FromStr;
use std::sync::Arc;

use jiff::tz::TimeZone;
use serde::ser::{Serialize, SerializeMap, Serializer};

use crate::adapters::export::{Cell, Column, Listed};
use crate::adapters::store::{CallCounts, RouteKey, Store};
use crate::standards::fsc::{Direction, ErrorCode, Query, Refusal};
use crate::support::calendar::{Calendar, Unit};
use crate::support::text::quoted;

const CALLS: Column = Column::new("calls", "CALLS");

/// Something to divide calls by.
#[derive(Clone, Copy)]
pub(crate) struct Dimension {
    /// What a user calls it.
    word: &'static str,
    /// Its name in JSON and CSV.
    member: &'static str,
    heading: &'static str,
    source: Source,
}

#[derive(Clone, Copy)]
enum Source {
    Route(fn(&RouteKey) -> Label),
    /// With the format of the time at which it starts.
    Time(Unit, &'static str),
}

#[rustfmt::skip]
const DIMENSIONS: &[Dimension] = &[
    Dimension::of_route("peer", "peer_id", "PEER", |key| Label::text(key.route.other_peer(key.direction))),
    Dimension::of_route("service", "service_name", "SERVICE", |key| Label::text(key.route.service_name())),
    Dimension::of_route("direction", "direction", "DIRECTION", |key| Label::Direction(key.direction)),
    Dimension::of_route("grant", "grant_hash", "GRANT", |key| Label::Hash(key.route.grant_hash().as_str().into())),
    Dimension::of_route("application", "application", "APPLICATION", |key| Label::text(key.application.as_ref().map_or("", |name| name.as_str()))),
    Dimension::of_time("hour", "HOUR", Unit::Hour, "%Y-%m-%dT%H:%M:%S%:z"),
    Dimension::of_time("day", "DAY", Unit::Day, "%Y-%m-%d"),
    Dimension::of_time("month", "MONTH", Unit::Month, "%Y-%m"),
    Dimension::of_time("year", "YEAR", Unit::Year, "%Y"),
];

/// What the calls of a row have in common in one dimension. Cheap to clone.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
enum Label {
    Text(Arc<str>),
    Hash(Arc<str>),
    Direction(Direction),
    /// The Unix second at which it starts, to sort by, and its name.
    Time(i64, Arc<str>),
}

/// The dimensions of an answer, in the order of its columns. None comes twice.
pub(crate) struct Breakdown(Arc<[Dimension]>);

/// An answer can have a million of these, so they share their labels.
pub(crate) struct StatsRow {
    legend: Arc<Legend>,
    slot: usize,
    group: usize,
    pub(crate) calls: i64,
}

/// The labels of each slot of time and each group of routes. For each dimension, one of the two has a label.
struct Legend {
    dimensions: Arc<[Dimension]>,
    slots: Vec<Vec<Option<Label>>>,
    groups: Vec<Vec<Option<Label>>>,
}

impl Dimension {
    const fn of_route(
        word: &'static str,
        member: &'static str,
        heading: &'static str,
        label: fn(&RouteKey) -> Label,
    ) -> Self {
        Self {
            word,
            member,
            heading,
            source: Source::Route(label),
        }
    }

    const fn of_time(
        word: &'static str,
        heading: &'static str,
        unit: Unit,
        format: &'static str,
    ) -> Self {
        Self {
            word,
            member: word,
            heading,
            source: Source::Time(unit, format),
        }
    }
}

impl FromStr for Dimension {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let is_meant = |name: &str| name.eq_ignore_ascii_case(text.trim());
        let found = DIMENSIONS
            .iter()
            .find(|it| is_meant(it.word) || is_meant(it.member));

        found.copied().ok_or_else(|| {
            let words = Vec::from_iter(DIMENSIONS.iter().map(|it| it.word));
            format!(
                "calls cannot be counted by {}; use {}",
                quoted(text),
                words.join(", ")
            )
        })
    }
}

impl Breakdown {
    /// By Peer, if nothing is asked.
    pub(crate) fn new(asked: &[Dimension]) -> Result<Self, String> {
        for (index, dimension) in asked.iter().enumerate() {
            if asked[..index].iter().any(|it| it.word == dimension.word) {
                return Err(format!("{} is given twice", dimension.word));
            }
        }

        let dimensions = if asked.is_empty() {
            &DIMENSIONS[..1]
        } else {
            asked
        };
        Ok(Self(dimensions.into()))
    }

    pub(crate) fn columns(&self) -> Vec<Column> {
        let columns = self.0.iter().map(|it| Column::new(it.member, it.heading));
        columns.chain([CALLS]).collect()
    }

    /// The shortest of the lengths of time that it divides by.
    pub(crate) fn unit(&self) -> Option<Unit> {
        let units = self
            .0
            .iter()
            .filter_map(|dimension| match dimension.source {
                Source::Time(unit, _) => Some(unit),
                Source::Route(_) => None,
            });
        units.min()
    }

    /// Counts the records that `query` finds. The rows are sorted by their columns, and none is zero.
    pub(crate) async fn count(
        &self,
        store: &Store,
        query: &Query,
        zone: &TimeZone,
    ) -> Result<Vec<StatsRow>, Refusal> {
        let calendar = self.unit().map(|unit| Calendar {
            unit,
            zone: zone.clone(),
        });
        let group_of = |key: &RouteKey| self.labels_of_route(key);
        let counts = store
            .count_calls(query, calendar.as_ref(), group_of)
            .await?;

        if counts.is_over_limit() {
            let message = format!(
                "the answer has more than {} rows; take a shorter period, or count by less",
                CallCounts::<()>::LIMIT
            );
            return Err(Refusal::new(ErrorCode::InvalidParameter, message));
        }

        Ok(self.sorted_rows(counts, zone))
    }

    fn sorted_rows(
        &self,
        counts: CallCounts<Vec<Option<Label>>>,
        zone: &TimeZone,
    ) -> Vec<StatsRow> {
        let mut starts = Vec::from_iter(counts.calls.keys().map(|&(start, _)| start));
        starts.dedup();
        let slots = starts.iter().map(|&start| self.labels_of_slot(start, zone));
        let legend = Arc::new(Legend {
            dimensions: self.0.clone(),
            slots: slots.collect(),
            groups: counts.groups,
        });

        // Each group's rows come in the order of time. Groups that are taken in order are then mostly sorted already.
        let mut by_group = Vec::from_iter(legend.groups.iter().map(|_| Vec::new()));
        for ((start, group), calls) in counts.calls {
            by_group[group].push((starts.partition_point(|&other| other < start), calls));
        }
        let mut groups = Vec::from_iter(by_group.into_iter().enumerate());
        groups.sort_unstable_by_key(|&(group, _)| &legend.groups[group]);

        let mut rows = Vec::with_capacity(groups.iter().map(|(_, slots)| slots.len()).sum());
        for (group, slots) in groups {
            rows.extend(slots.into_iter().map(|(slot, calls)| StatsRow {
                legend: legend.clone(),
                slot,
                group,
                calls,
            }));
        }

        // Sorting by numbers is quick. It leaves little to do for the sort by labels, unless time is a middle column.
        if matches!(self.0[0].source, Source::Time(..)) {
            rows.sort_by_key(|row| row.slot);
        }
        rows.sort_by(|one, other| one.labels().cmp(other.labels()));
        rows
    }

    /// `None` for each dimension of time.
    fn labels_of_route(&self, key: &RouteKey) -> Vec<Option<Label>> {
        let label = |dimension: &Dimension| match dimension.source {
            Source::Route(label) => Some(label(key)),
            Source::Time(..) => None,
        };
        self.0.iter().map(label).collect()
    }

    /// `None` for each dimension of a route.
    fn labels_of_slot(&self, second: i64, zone: &TimeZone) -> Vec<Option<Label>> {
        let label = |dimension: &Dimension| {
            let Source::Time(unit, format) = dimension.source else {
                return None;
            };
            let calendar = Calendar {
                unit,
                zone: zone.clone(),
            };
            let start = calendar.slot_of(second).start;
            let name = calendar.local_time(start).strftime(format).to_string();
            Some(Label::Time(start, name.into()))
        };
        self.0.iter().map(label).collect()
    }
}

impl Label {
    fn text(value: impl ToString) -> Self {
        Self::Text(value.to_string().into())
    }
}

impl StatsRow {
    /// One for each dimension.
    fn labels(&self) -> impl Iterator<Item = &Label> {
        let of_group = self.legend.groups[self.group].iter();
        let pairs = of_group.zip(&self.legend.slots[self.slot]);
        pairs.filter_map(|(of_group, of_slot)| of_group.as_ref().or(of_slot.as_ref()))
    }
}

impl Serialize for StatsRow {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut members = serializer.serialize_map(None)?;
        for (dimension, label) in self.legend.dimensions.iter().zip(self.labels()) {
            members.serialize_key(dimension.member)?;
            match label {
                Label::Text(text) | Label::Hash(text) | Label::Time(_, text) => {
                    members.serialize_value(&**text)?
                }
                Label::Direction(direction) => members.serialize_value(direction)?,
            }
        }
        members.serialize_entry("calls", &self.calls)?;
        members.end()
    }
}

impl Listed for StatsRow {
    const NAME: &str = "stats";
    /// What every answer has. [`Breakdown::columns`] gives all.
    const COLUMNS: &[Column] = &[CALLS];

    fn cells(&self) -> Vec<Cell> {
        let cells = self.labels().map(|label| match label {
            Label::Text(text) => Cell::Text(String::from(&**text)),
            Label::Hash(hash) => Cell::Hash(hash.to_string()),
            Label::Direction(direction) => Cell::text(direction.word()),
            Label::Time(_, name) => Cell::Date(String::from(&**name)),
        });

        let mut row = Vec::with_capacity(self.legend.dimensions.len() + 1);
        row.extend(cells);
        row.push(Cell::Number(self.calls));
        row
    }
}
