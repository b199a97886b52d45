//! Reading the calls that failed.

use std::sync::Arc;

use axum::Json;
use axum::extract::{RawQuery, State};
use http::HeaderMap;
use serde::Serialize;
use utoipa::ToSchema;

use super::paged;
use super::state::Admin;
use super::token::Scope;
use crate::adapters::store::{Failure, FailureQuery, parse_direction};
use crate::standards::fsc::{
    AdminPeriodParameters, ErrorBody, Pagination, PagingParameters, Parameters, Refusal,
};
use crate::support::pasted;

const FILTERS: &[&str] = &[
    "peer_id",
    "service_name",
    "application",
    "status",
    "error_code",
    "outcome",
    "hop",
    "direction",
    "transaction_ids",
];

#[derive(Serialize, ToSchema)]
pub(super) struct FailureList {
    failures: Vec<Failure>,
    pagination: Pagination,
}

/// The calls that were refused, broke off or got an error
///
/// Needs the scope `records`. Each filter but `direction` takes several values, with commas between them.
#[utoipa::path(
    get,
    path = "/v1/failures",
    operation_id = "getFailures",
    tag = "logs",
    params(
        PagingParameters,
        AdminPeriodParameters,
        ("peer_id" = Option<String>, Query, description = "The Peer at the other end"),
        ("service_name" = Option<String>, Query, description = "The Service"),
        ("application" = Option<String>, Query, description = "Our own application that called"),
        ("status" = Option<String>, Query, description = "A status such as `404`, or a class such as `5xx`"),
        ("error_code" = Option<String>, Query, description = "`ERROR_CODE_` may be left out"),
        ("outcome" = Option<String>, Query, description = "How the call failed"),
        ("hop" = Option<String>, Query, description = "Where the call failed"),
        ("direction" = Option<String>, Query, description = "`incoming` or `outgoing`"),
        ("transaction_ids" = Option<String>, Query, description = "The Transaction ID"),
    ),
    responses(
        (status = OK, description = "A page", body = FailureList),
        (status = "default", description = "A refusal", body = ErrorBody),
    ),
)]
pub(super) async fn get_failures(
    State(admin): State<Arc<Admin>>,
    RawQuery(query): RawQuery,
    headers: HeaderMap,
) -> Result<Json<FailureList>, Refusal> {
    admin.authorise_bearer(&headers, &[Scope::Records]).await?;
    let parameters = paged::parameters(&query.unwrap_or_default(), FILTERS)?;

    let direction = parameters.text("direction")?.map(parse_direction);
    let direction = direction.transpose();
    let query = FailureQuery {
        period: parameters.period(&admin.zone)?.not_empty()?,
        peer_ids: parameters.list("peer_id", pasted::parse)?,
        service_names: parameters.list("service_name", pasted::parse)?,
        applications: parameters.list("application", pasted::parse)?,
        statuses: parameters.list("status", pasted::parse)?,
        error_codes: parameters.list("error_code", pasted::parse)?,
        endings: parameters.list("outcome", str::parse)?,
        hops: parameters.list("hop", str::parse)?,
        direction: direction.map_err(|error| Parameters::invalid("direction", error))?,
        transaction_ids: parameters.list("transaction_ids", pasted::parse)?,
        order: parameters.one("sort_order")?.unwrap_or_default(),
        cursor: parameters.cursor()?,
        limit: parameters.limit()?,
    };

    let page = admin.store.failures(&query).await?;
    Ok(Json(FailureList {
        failures: page.failures,
        pagination: Pagination::new(page.next),
    }))
}
