//! How many calls there were, over time and with each Peer.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use super::chart::Chart;
use super::timeline::{Series, Timeline};
use crate::adapters::store::{CallCounts, RouteKey};
use crate::listeners::console::fields::Fields;
use crate::listeners::console::form::Form;
use crate::listeners::console::links::{NavLink, link};
use crate::listeners::console::visit::Visit;
use crate::standards::fsc::{Direction, Parameters, PeerId, Query, Refusal};

/// A longer period is given by its start and its end.
const MAX_DAYS: i64 = 3660;
const PERIOD_FIELDS: [&str; 2] = ["from", "until"];
/// The length of a period of which only the end is given.
const DAYS_WITHOUT_START: i64 = 30;
/// The Peers that get a colour of their own. The others share one.
const MAX_PEERS_IN_CHART: usize = 4;

/// By the other Peer and the direction.
type Counts = CallCounts<(PeerId, Direction)>;

pub(crate) struct Traffic<'a> {
    visit: &'a Visit,
    view: View,
    /// The start and the end of a period of the visitor's own choice.
    pub(crate) fields: Fields<'a>,
    pub(crate) chart: Chart<'a>,
    /// The busiest first.
    pub(crate) peers: Vec<(PeerId, Calls)>,
    pub(crate) all_calls: Calls,
}

#[derive(Clone, Copy, Default)]
pub(crate) struct Calls {
    pub(crate) incoming: i64,
    pub(crate) outgoing: i64,
}

/// What the visitor has asked the chart to show.
#[derive(Clone, Copy, PartialEq, Eq)]
struct View {
    /// The last so many days. `None` for the period in the fields.
    days: Option<i64>,
    colours: Colours,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Colours {
    ByDirection,
    ByPeer,
}

impl<'a> Traffic<'a> {
    pub(crate) async fn load(visit: &'a Visit) -> Result<Self, Refusal> {
        let mut fields = Fields::new(visit, Form::parse(visit.query()));
        let view = View::parse(&fields.form)?;
        let chosen = fields.add_period();

        let from = chosen.after.map(|after| after + 1);
        let timeline = Timeline::new(
            visit,
            from,
            chosen.before,
            view.days.unwrap_or(DAYS_WITHOUT_START),
        );
        let query = Query {
            after: Some(timeline.period.start - 1),
            before: Some(timeline.period.end),
            ..Query::default()
        };
        let group_of =
            |key: &RouteKey| (key.route.other_peer(key.direction).clone(), key.direction);
        let store = &visit.admin.store;
        let counts = store
            .count_calls(&query, Some(&timeline.calendar), group_of)
            .await?;
        if counts.is_over_limit() {
            return Err(Parameters::invalid(
                "from",
                "there are too many Peers for so long a period",
            ));
        }

        let mut all_calls = Calls::default();
        let mut by_peer = BTreeMap::<PeerId, Calls>::new();
        for (&(_, group), &calls) in &counts.calls {
            let (peer, direction) = &counts.groups[group];
            all_calls.add(*direction, calls);
            by_peer
                .entry(peer.clone())
                .or_default()
                .add(*direction, calls);
        }
        let mut peers = Vec::from_iter(by_peer);
        peers.sort_by_key(|(_, calls)| Reverse(calls.total()));

        let series = match view.colours {
            Colours::ByDirection => series_by_direction(visit, &timeline, &counts),
            Colours::ByPeer => series_by_peer(visit, &timeline, &counts, &peers),
        };
        Ok(Self {
            visit,
            view,
            fields,
            chart: timeline.chart(series),
            peers,
            all_calls,
        })
    }

    /// The value of the parameter `by`.
    pub(crate) fn colours(&self) -> &'static str {
        self.view.colours.word()
    }

    /// The links that choose the period, and those that choose the colours.
    pub(crate) fn switches(&self) -> [Vec<NavLink>; 2] {
        let visit = self.visit;
        let with_days = |days, name| {
            self.link_to(
                View {
                    days: Some(days),
                    ..self.view
                },
                name,
            )
        };
        let with_colours = |colours, name| {
            self.link_to(
                View {
                    colours,
                    ..self.view
                },
                name,
            )
        };

        let periods = vec![
            with_days(1, visit.t("24 hours", "24 uur")),
            with_days(7, visit.t("7 days", "7 dagen")),
            with_days(30, visit.t("30 days", "30 dagen")),
            with_days(365, visit.t("A year", "Een jaar")),
        ];
        let colours = vec![
            with_colours(
                Colours::ByDirection,
                visit.t("By direction", "Per richting"),
            ),
            with_colours(Colours::ByPeer, visit.t("By Peer", "Per Peer")),
        ];
        [periods, colours]
    }

    fn link_to(&self, view: View, name: &'static str) -> NavLink {
        let days = view.days.map(|days| days.to_string());
        let in_field = |name| Some((name, self.fields.form.get(name)?));

        let mut parameters = match &days {
            Some(days) => vec![("days", days.as_str())],
            None => PERIOD_FIELDS.into_iter().filter_map(in_field).collect(),
        };
        parameters.push(("by", view.colours.word()));

        NavLink {
            address: link("/", parameters),
            name,
            is_current: view == self.view,
        }
    }
}

impl Calls {
    pub(crate) fn total(self) -> i64 {
        self.incoming + self.outgoing
    }

    fn add(&mut self, direction: Direction, calls: i64) {
        match direction {
            Direction::Incoming => self.incoming += calls,
            Direction::Outgoing => self.outgoing += calls,
        }
    }
}

impl View {
    fn parse(query: &Form) -> Result<Self, Refusal> {
        let days = query.parsed("days")?.unwrap_or(1);
        if !(1..=MAX_DAYS).contains(&days) {
            let reason = format!("it must be a number from 1 to {MAX_DAYS}");
            return Err(Parameters::invalid("days", reason));
        }
        let has_own_period = PERIOD_FIELDS.iter().any(|name| query.get(name).is_some());

        let colours = match query.get("by") {
            Some("peer") => Colours::ByPeer,
            _ => Colours::ByDirection,
        };
        Ok(Self {
            days: (!has_own_period).then_some(days),
            colours,
        })
    }
}

impl Colours {
    fn word(self) -> &'static str {
        match self {
            Self::ByDirection => "direction",
            Self::ByPeer => "peer",
        }
    }
}

fn series_by_direction(visit: &Visit, timeline: &Timeline<'_>, counts: &Counts) -> Vec<Series> {
    let mut incoming = timeline.new_series(visit.direction(&Direction::Incoming));
    let mut outgoing = timeline.new_series(visit.direction(&Direction::Outgoing));

    for (&(start, group), &calls) in &counts.calls {
        match counts.groups[group] {
            (_, Direction::Incoming) => timeline.add(&mut incoming, start, calls),
            (_, Direction::Outgoing) => timeline.add(&mut outgoing, start, calls),
        }
    }
    vec![incoming, outgoing]
}

fn series_by_peer(
    visit: &Visit,
    timeline: &Timeline<'_>,
    counts: &Counts,
    busiest_first: &[(PeerId, Calls)],
) -> Vec<Series> {
    let shown = &busiest_first[..busiest_first.len().min(MAX_PEERS_IN_CHART)];

    let mut all_series = Vec::new();
    for (peer, _) in shown {
        all_series.push(timeline.new_series(visit.peer_as_text(peer)));
    }
    if busiest_first.len() > shown.len() {
        all_series.push(timeline.new_series(visit.t("Other Peers", "Overige Peers")));
    }

    for (&(start, group), &calls) in &counts.calls {
        let (peer, _) = &counts.groups[group];
        let own_series = shown.iter().position(|(shown, _)| shown == peer);
        timeline.add(
            &mut all_series[own_series.unwrap_or(shown.len())],
            start,
            calls,
        );
    }
    all_series
}
