//! Counting calls.

use std::sync::Arc;

use axum::Json;
use axum::extract::{RawQuery, State};
use http::HeaderMap;
use serde::Serialize;
use utoipa::ToSchema;

use super::paged::PERIOD;
use super::record_filters::{self, OwnLogParameters};
use super::state::Admin;
use super::token::Scope;
use crate::logic::txlog::{Breakdown, StatsRow};
use crate::standards::fsc::{AdminPeriodParameters, ErrorBody, Parameters, Refusal};

#[derive(Serialize, ToSchema)]
pub(super) struct Stats {
    /// Each has `calls`, and a member for each word in `by`: `peer_id`, `service_name`, `direction`, `grant_hash`,
    /// `hour`, `day`, `month` or `year`. They are sorted by those members.
    #[schema(value_type = Vec<Object>)]
    stats: Vec<StatsRow>,
    /// The calls of all rows together.
    calls: i64,
    /// The zone of the hours and days: `admin.time_zone`.
    time_zone: Option<String>,
}

/// How many calls there were
///
/// Needs the scope `records`. It counts exactly the records that `/v1/records` lists for the same period and filters.
#[utoipa::path(
    get,
    path = "/v1/stats",
    operation_id = "getStats",
    tag = "logs",
    params(
        (
            "by" = Option<Vec<String>>, Query, style = Form, explode = false,
            description = "Any of peer, service, direction, grant, application, hour, day, month and year. The default is peer.",
        ),
        AdminPeriodParameters,
        (
            "grant_hash" = Option<Vec<String>>, Query, style = Form, explode = false,
            description = "Only calls with one of these grants, or with one of the Services in `service_name`.",
        ),
        (
            "service_name" = Option<Vec<String>>, Query, style = Form, explode = false,
            description = "Only calls of one of these Services, or with one of the grants in `grant_hash`.",
        ),
        OwnLogParameters,
    ),
    responses(
        (status = OK, description = "All rows, of which there are at most a million", body = Stats),
        (status = "default", description = "A refusal", body = ErrorBody),
    ),
)]
pub(super) async fn get_stats(
    State(admin): State<Arc<Admin>>,
    RawQuery(query): RawQuery,
    headers: HeaderMap,
) -> Result<Json<Stats>, Refusal> {
    admin.authorise_bearer(&headers, &[Scope::Records]).await?;

    let known = [&["by"], PERIOD, record_filters::NAMES].concat();
    let parameters = Parameters::parse_refusing_filters(&query.unwrap_or_default(), &known)?;
    let breakdown = Breakdown::new(&parameters.list("by", str::parse)?);
    let breakdown = breakdown.map_err(|problem| Parameters::invalid("by", problem))?;
    let query = record_filters::read(&admin, &parameters).await?;

    let stats = breakdown.count(&admin.store, &query, &admin.zone).await?;
    Ok(Json(Stats {
        calls: stats.iter().map(|row| row.calls).sum(),
        stats,
        time_zone: admin.zone.iana_name().map(str::to_owned),
    }))
}
