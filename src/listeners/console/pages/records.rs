//! The list of calls.

use askama::Template;
use futures_util::stream;

use crate::adapters::store::{Failure, Reader};
use crate::listeners::admin::Scope;
use crate::listeners::console::download;
use crate::listeners::console::fields::{Choice, Fields};
use crate::listeners::console::form::Form;
use crate::listeners::console::render::{PageResult, ROWS_PER_PAGE, render_with_status};
use crate::listeners::console::visit::Visit;
use crate::logic::txlog::{RecordStream, parse_typed_service};
use crate::standards::fsc::{ApplicationName, Direction, Page, PeerId, Query, Record, Refusal};
use crate::support::pasted;
use crate::support::text::printable;

const PARAMETERS: &[&str] = &[
    "peer",
    "service",
    "application",
    "direction",
    "trace_id",
    "from",
    "until",
    "cursor",
];
const DIRECTIONS: [Direction; 2] = [Direction::Incoming, Direction::Outgoing];

#[derive(Template)]
#[template(path = "console/records.html")]
struct RecordsPage<'a> {
    visit: &'a Visit,
    fields: &'a Fields<'a>,
    records: &'a [Record],
    failures: &'a [Failure],
    next_page: Option<String>,
}

/// The filters in the address, as fields to show and as a question for the log.
struct Filters<'a> {
    fields: Fields<'a>,
    /// To filter on a Peer is to read the log as that Peer sees it, so this is not part of the query.
    peer: Option<PeerId>,
    query: Query,
}

pub(crate) async fn list(visit: Visit) -> PageResult {
    visit.require(&[Scope::Records]).await?;
    let Filters {
        fields,
        peer,
        query,
    } = Filters::read(&visit).await?;

    let found = if fields.are_valid() {
        let reader = peer.as_ref().map_or(Reader::Operator, Reader::Peer);
        visit.admin.store.page(reader, &query).await?
    } else {
        Page::default()
    };

    let failures = visit.admin.store.failures_near(&found.records).await?;

    let link_to = |cursor| fields.form.link_to_cursor("/records", cursor);
    let page = RecordsPage {
        visit: &visit,
        fields: &fields,
        records: &found.records,
        failures: &failures,
        next_page: found.next.map(link_to),
    };
    render_with_status(fields.status(), page)
}

pub(crate) async fn download(visit: Visit) -> PageResult {
    visit.require(&[Scope::Records]).await?;
    let filters = Filters::read(&visit).await?;
    download::require_valid(&filters.fields)?;

    let log = RecordStream::local(visit.admin.store.clone(), filters.peer, filters.query);
    let pages = stream::try_unfold(log, |mut log| async {
        let records = log.next().await?;
        if records.is_empty() {
            return Ok(None);
        }
        Ok(Some((records, log)))
    });
    download::csv(pages)
}

impl<'a> Filters<'a> {
    async fn read(visit: &'a Visit) -> Result<Self, Refusal> {
        let form = Form::parse_strictly(visit.query(), PARAMETERS)?;
        let in_log = visit.admin.store.route_names().await?;

        let services = in_log.services.iter().map(|name| name.as_str());
        let services = services.map(|name| Choice::new(name, printable(name)));

        let mut fields = Fields::new(visit, form);
        let peer = fields.add_peer(&in_log.peers);
        let service = fields.add_select("service", "Service", services, |text| {
            parse_typed_service(text).ok()
        });
        let application = add_application(visit, &mut fields).await?;
        let direction = add_direction(visit, &mut fields);
        let trace_id = fields.add_trace_id();
        let period = fields.add_period();

        let mut query = Query {
            cursor: fields.form.parsed("cursor")?,
            limit: ROWS_PER_PAGE,
            after: period.after,
            before: period.before,
            service_names: service.into_iter().collect(),
            applications: application.into_iter().collect(),
            direction,
            trace_id,
            ..Query::default()
        };
        if query.filters_on_names() {
            query.resolve_names(&visit.admin.store.filter_values().await?)?;
        }

        Ok(Self {
            fields,
            peer,
            query,
        })
    }
}

/// A Peer whose log names no application gets no such field.
async fn add_application(
    visit: &Visit,
    fields: &mut Fields<'_>,
) -> Result<Option<ApplicationName>, Refusal> {
    let in_log = visit.admin.store.applications_in_log().await?;
    if in_log.is_empty() && fields.form.get("application").is_none() {
        return Ok(None);
    }

    let label = visit.t("Application", "Applicatie");
    let choices = in_log.iter().map(|name| Choice::new(name, printable(name)));
    Ok(fields.add_select("application", label, choices, |text| {
        pasted::parse(text).ok()
    }))
}

pub(super) fn add_direction(visit: &Visit, fields: &mut Fields<'_>) -> Option<Direction> {
    let label = visit.t("Direction", "Richting");
    let choices =
        DIRECTIONS.map(|direction| Choice::new(direction.word(), visit.direction(&direction)));
    fields.add_select("direction", label, choices, parse_direction)
}

fn parse_direction(word: &str) -> Option<Direction> {
    DIRECTIONS
        .into_iter()
        .find(|direction| direction.word() == word)
}
