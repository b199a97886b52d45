//! The period and the filters on who called whom, which the routes for records and for their counts share.

use jiff::tz::TimeZone;
use utoipa::IntoParams;

use super::state::Admin;
use crate::logic::txlog::{parse_typed_direction, parse_typed_service};
use crate::standards::fsc::{GrantHash, Parameters, Query, Refusal};
use crate::support::pasted;

pub(super) const NAMES: &[&str] = &[
    "grant_hash",
    "service_name",
    "other_peer",
    "direction",
    "application",
];

/// Describes in OpenAPI the filters that a Manager does not have.
#[derive(IntoParams)]
#[into_params(parameter_in = Query)]
#[expect(dead_code, reason = "only the derived description is used")]
pub(super) struct OwnLogParameters {
    /// Only calls with one of these Peers at the other end: the caller of an incoming call, the provider of an
    /// outgoing one.
    #[param(style = Form, explode = false, min_items = 1, max_items = 1000)]
    other_peer: Option<Vec<String>>,
    /// `incoming` or `outgoing`.
    direction: Option<String>,
    /// Only the calls of these applications of ours.
    #[param(style = Form, explode = false, min_items = 1, max_items = 1000)]
    application: Option<Vec<String>>,
}

/// As a Manager reads its filters, and also what people type and paste.
pub(super) async fn read(admin: &Admin, parameters: &Parameters) -> Result<Query, Refusal> {
    let mut query = as_typed(parameters, &admin.zone)?;
    if query.filters_on_names() {
        query.resolve_names(&admin.store.filter_values().await?)?;
    }
    Ok(query)
}

fn as_typed(parameters: &Parameters, zone: &TimeZone) -> Result<Query, Refusal> {
    let period = parameters.period(zone)?.not_empty_in_seconds()?;
    // A space at the end may have been a `+`. Then what is left is still the start of the hash.
    let parse_hash = |text: &str| GrantHash::from_form(pasted::trim(text));
    let direction = parameters
        .text("direction")?
        .map(parse_typed_direction)
        .transpose();

    Ok(Query {
        after: period.after,
        before: period.before,
        grant_hashes: parameters.list("grant_hash", parse_hash)?,
        service_names: parameters.list("service_name", parse_typed_service)?,
        other_peers: parameters.list("other_peer", pasted::parse)?,
        applications: parameters.list("application", pasted::parse)?,
        direction: direction.map_err(|problem| Parameters::invalid("direction", problem))?,
        ..Query::default()
    })
}
