//! The list of calls that failed.

use askama::Template;
use futures_util::stream;

use super::records::add_direction;
use crate::adapters::store::{Ending, Failure, FailurePage, FailureQuery, Hop};
use crate::listeners::admin::Scope;
use crate::listeners::console::download;
use crate::listeners::console::fields::{Choice, Fields};
use crate::listeners::console::form::Form;
use crate::listeners::console::pasted::transaction_id_in;
use crate::listeners::console::render::{PageResult, ROWS_PER_PAGE, render_with_status};
use crate::listeners::console::visit::Visit;
use crate::standards::fsc::{MAX_PAGE, Order, Refusal};
use crate::support::pasted;
use crate::support::period::{BetweenSeconds, Period};
use crate::support::text::printable;

const PARAMETERS: &[&str] = &[
    "peer",
    "service",
    "application",
    "direction",
    "outcome",
    "hop",
    "status",
    "error_code",
    "transaction_id",
    "from",
    "until",
    "cursor",
];

#[derive(Template)]
#[template(path = "console/failures.html")]
struct FailuresPage<'a> {
    visit: &'a Visit,
    fields: &'a Fields<'a>,
    failures: &'a [Failure],
    next_page: Option<String>,
}

pub(crate) async fn list(visit: Visit) -> PageResult {
    visit.require(&[Scope::Records]).await?;
    let (fields, query) = read_filters(&visit).await?;

    let found = if fields.are_valid() {
        visit.admin.store.failures(&query).await?
    } else {
        FailurePage::default()
    };

    let link_to = |cursor| fields.form.link_to_cursor("/failures", cursor);
    let page = FailuresPage {
        visit: &visit,
        fields: &fields,
        failures: &found.failures,
        next_page: found.next.map(link_to),
    };
    render_with_status(fields.status(), page)
}

pub(crate) async fn download(visit: Visit) -> PageResult {
    visit.require(&[Scope::Records]).await?;
    let (fields, mut query) = read_filters(&visit).await?;
    download::require_valid(&fields)?;
    query.limit = MAX_PAGE;

    let start = (visit.admin.store.clone(), query);
    let pages = stream::try_unfold(start, |(store, mut query)| async move {
        let failures = store.failures(&query).await?.failures;
        let Some(last) = failures.last() else {
            return Ok(None);
        };
        query.cursor = Some(last.key);
        Ok(Some((failures, (store, query))))
    });
    download::csv(pages)
}

async fn read_filters(visit: &Visit) -> Result<(Fields<'_>, FailureQuery), Refusal> {
    let form = Form::parse_strictly(visit.query(), PARAMETERS)?;
    let in_log = visit.admin.store.route_names().await?;

    let services = in_log.services.iter().map(|name| name.as_str());
    let services = services.map(|name| Choice::new(name, printable(name)));
    let endings = Ending::ALL.map(|ending| Choice::new(ending.word(), visit.ending(ending)));
    let hops = Hop::ALL.map(|hop| Choice::new(hop.word(), visit.hop(&hop)));

    let mut fields = Fields::new(visit, form);
    let peer = fields.add_peer(&in_log.peers);
    let service = fields.add_select("service", "Service", services, typed);
    let application = fields.add_parsed(
        "application",
        visit.t("Application", "Applicatie"),
        typed,
        visit.t(
            "No application has such a name.",
            "Zo heet geen applicatie.",
        ),
    );
    let direction = add_direction(visit, &mut fields);
    let ending = fields.add_select("outcome", visit.t("Outcome", "Afloop"), endings, typed);
    let hop = fields.add_select("hop", visit.t("Where", "Waar"), hops, typed);
    let status = fields.add_parsed(
        "status",
        "Status",
        typed,
        visit.t("Enter 404 or 5xx, say.", "Vul bijvoorbeeld 404 of 5xx in."),
    );
    let error_code = fields.add_text("error_code", visit.t("Error code", "Foutcode"));
    let transaction_id = fields.add_parsed(
        "transaction_id",
        visit.t("Transaction", "Transactie"),
        transaction_id_in,
        visit.t("This must be a UUID.", "Dit moet een UUID zijn."),
    );
    let period = fields.add_period();

    let query = FailureQuery {
        period: Period::of_seconds(BetweenSeconds {
            after: period.after,
            before: period.before,
        }),
        peer_ids: Vec::from_iter(peer),
        service_names: Vec::from_iter(service),
        applications: Vec::from_iter(application),
        statuses: Vec::from_iter(status),
        error_codes: Vec::from_iter(error_code),
        endings: Vec::from_iter(ending),
        hops: Vec::from_iter(hop),
        direction,
        transaction_ids: Vec::from_iter(transaction_id),
        order: Order::Descending,
        cursor: fields.form.parsed("cursor")?,
        limit: ROWS_PER_PAGE,
    };
    Ok((fields, query))
}

fn typed<T: std::str::FromStr>(text: &str) -> Option<T> {
    pasted::parse(text).ok()
}
