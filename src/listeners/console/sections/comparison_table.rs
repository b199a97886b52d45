//! The two halves of a call side by side, with a row for each thing that they say.

use super::call::{Call, properties_of};
use super::halves::Halves;
use crate::listeners::console::visit::Visit;
use crate::logic::audit::reconcile::{CLOCK_TOLERANCE, is_same_data};
use crate::standards::fsc::{PeerId, Record};
use crate::support::text::printable;

pub(super) struct Row {
    pub(super) label: &'static str,
    /// The HTML of each cell. `None` if that half is missing, or does not say this.
    ours: Option<String>,
    theirs: Option<String>,
    pub(super) differs: bool,
    /// Whether the cells are set in the font for code.
    pub(super) is_code: bool,
}

/// What a row is about.
#[derive(Clone, Copy)]
enum Aspect {
    Time,
    Direction,
    Caller,
    CallerDelegator,
    Provider,
    ProviderDelegator,
    Service,
    Grant,
    Properties,
    TraceId,
    TimesLogged,
}

const ROW_ORDER: [Aspect; 11] = [
    Aspect::Time,
    Aspect::Direction,
    Aspect::Caller,
    Aspect::CallerDelegator,
    Aspect::Provider,
    Aspect::ProviderDelegator,
    Aspect::Service,
    Aspect::Grant,
    Aspect::Properties,
    Aspect::TraceId,
    Aspect::TimesLogged,
];

/// A row on which neither half says anything is left out.
pub(super) fn rows(visit: &Visit, halves: &Halves<'_>) -> Vec<Row> {
    let mut rows = Vec::new();
    for aspect in ROW_ORDER {
        let row = Row::new(visit, halves, aspect);
        if row.ours.is_some() || row.theirs.is_some() {
            rows.push(row);
        }
    }
    rows
}

impl Row {
    fn new(visit: &Visit, halves: &Halves<'_>, aspect: Aspect) -> Self {
        let cell = |half: &Option<Call<'_>>| aspect.cell(visit, half.as_ref()?);
        let differs = match (&halves.ours, &halves.theirs) {
            (Some(ours), Some(theirs)) => aspect.differs(ours, theirs),
            _ => false,
        };

        Self {
            label: aspect.label(visit),
            ours: cell(&halves.ours),
            theirs: cell(&halves.theirs),
            differs,
            is_code: matches!(aspect, Aspect::Grant | Aspect::Properties | Aspect::TraceId),
        }
    }

    /// In the order of the columns.
    pub(super) fn cells(&self) -> [Option<&str>; 2] {
        [self.ours.as_deref(), self.theirs.as_deref()]
    }
}

impl Aspect {
    fn label(self, visit: &Visit) -> &'static str {
        match self {
            Self::Time => visit.t("Time", "Tijd"),
            Self::Direction => visit.t("Direction", "Richting"),
            Self::Caller => visit.t("Caller", "Afnemer"),
            Self::CallerDelegator => visit.t("Called on behalf of", "Aangeroepen namens"),
            Self::Provider => visit.t("Provider", "Aanbieder"),
            Self::ProviderDelegator => visit.t("Offered on behalf of", "Aangeboden namens"),
            Self::Service => "Service",
            Self::Grant => "Grant",
            Self::Properties => visit.t("Properties", "Eigenschappen"),
            Self::TraceId => visit.t("Trace ID", "Trace-ID"),
            Self::TimesLogged => visit.t("Times logged", "Keren gelogd"),
        }
    }

    /// As HTML, which the template does not escape again.
    fn cell(self, visit: &Visit, call: &Call<'_>) -> Option<String> {
        let record = call.record;
        let route = &record.route;
        let peer = |id: &PeerId| visit.peer(id).to_string();

        let html = match self {
            Self::Time => visit.time(&record.created_at).to_string(),
            Self::Direction => visit.direction(&record.direction).to_owned(),
            Self::Caller => peer(&route.source().outway_peer_id),
            Self::CallerDelegator => peer(route.source().delegator_peer_id.as_ref()?),
            Self::Provider => peer(&route.destination().service_peer_id),
            Self::ProviderDelegator => peer(route.destination().delegator_peer_id.as_ref()?),
            Self::Service => visit.untrusted(route.service_name()).to_string(),
            Self::Grant => visit.untrusted(route.grant_hash()).to_string(),
            Self::Properties => visit.untrusted(properties_of(record)?).to_string(),
            Self::TraceId => visit.untrusted(hex::encode(trace_id(record)?)).to_string(),
            Self::TimesLogged => visit.number(call.times_logged),
        };
        Some(html)
    }

    /// Looks at the records and not at the cells, for a cell shows only the start of a long value.
    fn differs(self, our_call: &Call<'_>, their_call: &Call<'_>) -> bool {
        let ours = our_call.record;
        let theirs = their_call.record;
        let our_source = ours.route.source();
        let their_source = theirs.route.source();
        let our_destination = ours.route.destination();
        let their_destination = theirs.route.destination();

        match self {
            Self::Time => (ours.created_at - theirs.created_at).abs() > CLOCK_TOLERANCE,
            // One half is outgoing and the other incoming, so here it is wrong to be equal.
            Self::Direction => ours.direction == theirs.direction,
            Self::Caller => our_source.outway_peer_id != their_source.outway_peer_id,
            Self::CallerDelegator => our_source.delegator_peer_id != their_source.delegator_peer_id,
            Self::Provider => our_destination.service_peer_id != their_destination.service_peer_id,
            Self::ProviderDelegator => {
                our_destination.delegator_peer_id != their_destination.delegator_peer_id
            }
            Self::Service => service_as_shown(ours) != service_as_shown(theirs),
            Self::Grant => ours.route.grant_hash() != theirs.route.grant_hash(),
            Self::Properties => {
                let both = ours
                    .route
                    .additional_data()
                    .zip(theirs.route.additional_data());
                both.is_some_and(|(ours, theirs)| !is_same_data(ours, theirs))
            }
            Self::TraceId => contradict(trace_id(ours), trace_id(theirs)),
            Self::TimesLogged => our_call.times_logged != their_call.times_logged,
        }
    }
}

/// For what other software may leave out of its records: a missing value is no difference.
fn contradict<T: PartialEq>(ours: Option<T>, theirs: Option<T>) -> bool {
    ours.is_some() && theirs.is_some() && ours != theirs
}

fn service_as_shown(record: &Record) -> String {
    printable(record.route.service_name().as_str())
}

fn trace_id(record: &Record) -> Option<[u8; 16]> {
    record.trace.map(|trace| trace.trace_id)
}
