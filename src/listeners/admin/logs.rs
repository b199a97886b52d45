//! Reading both logs.

use std::sync::Arc;

use axum::Json;
use axum::extract::rejection::PathRejection;
use axum::extract::{Path, RawQuery, State};
use http::HeaderMap;
use jiff::tz::TimeZone;

use super::paged;
use super::state::Admin;
use super::token::Scope;
use crate::adapters::store::Reader;
use crate::logic::decision_log::Transaction;
use crate::logic::txlog::parse_typed_service;
use crate::standards::adl::{DecisionPage, DecisionParameters, DecisionQuery};
use crate::standards::fsc::{
    AdminPeriodParameters, ErrorBody, GrantHash, LogParameters, OwnPage, PagingParameters,
    Parameters, Query, Refusal,
};
use crate::support::pasted;

const RECORD_FILTERS: &[&str] = &[
    "grant_hash",
    "service_name",
    "transaction_ids",
    "application",
];

/// A call and every decision about it
///
/// Needs the scopes `records` and `decisions`. Both lists are empty for a transaction that is not known.
#[utoipa::path(
    get,
    path = "/v1/transactions/{id}",
    operation_id = "getTransaction",
    tag = "logs",
    params(("id" = String, Path, description = "The Transaction ID")),
    responses(
        (status = OK, description = "Oldest first", body = Transaction),
        (status = "default", description = "A refusal", body = ErrorBody),
    ),
)]
pub(super) async fn get_transaction(
    State(admin): State<Arc<Admin>>,
    path: Result<Path<String>, PathRejection>,
    RawQuery(query): RawQuery,
    headers: HeaderMap,
) -> Result<Json<Transaction>, Refusal> {
    let scopes = [Scope::Records, Scope::Decisions];
    let auditor = admin.authorise_bearer(&headers, &scopes).await?;
    Parameters::parse_refusing_filters(&query.unwrap_or_default(), &[])?;

    // A path that cannot be decoded is refused as an empty ID would be.
    let text = path.map(|Path(text)| text).unwrap_or_default();
    let id = pasted::parse(&text).map_err(|error| Parameters::invalid("id", error))?;

    let transaction = admin.decision_log.transaction(&auditor, id).await?;
    Ok(Json(transaction))
}

/// All records, of every Peer
///
/// Needs the scope `records`.
#[utoipa::path(
    get,
    path = "/v1/records",
    operation_id = "getRecords",
    tag = "logs",
    params(
        PagingParameters,
        AdminPeriodParameters,
        LogParameters,
        ("application" = Option<String>, Query, description = "Only the calls of these applications of ours, with commas"),
    ),
    responses(
        (status = OK, description = "A page", body = OwnPage),
        (status = "default", description = "A refusal", body = ErrorBody),
    ),
)]
pub(super) async fn get_records(
    State(admin): State<Arc<Admin>>,
    RawQuery(query): RawQuery,
    headers: HeaderMap,
) -> Result<Json<OwnPage>, Refusal> {
    admin.authorise_bearer(&headers, &[Scope::Records]).await?;

    let mut query = record_query(&query.unwrap_or_default(), &admin.zone)?;
    if query.filters_on_names() {
        query.resolve_names(&admin.store.filter_values().await?)?;
    }

    let page = admin.store.page(Reader::Operator, &query).await?;
    Ok(Json(page.into()))
}

/// Decisions, in the order of their time
///
/// Needs the scope `decisions`. Each reading with a known token, allowed or refused, is itself logged as a decision.
#[utoipa::path(
    get,
    path = "/v1/decisions",
    operation_id = "getDecisions",
    tag = "logs",
    params(PagingParameters, AdminPeriodParameters, DecisionParameters),
    responses(
        (status = OK, description = "A page", body = DecisionPage),
        (status = "default", description = "A refusal", body = ErrorBody),
    ),
)]
pub(super) async fn get_decisions(
    State(admin): State<Arc<Admin>>,
    RawQuery(query): RawQuery,
    headers: HeaderMap,
) -> Result<Json<DecisionPage>, Refusal> {
    let scopes = [Scope::Decisions];
    let auditor = admin.authorise_bearer(&headers, &scopes).await?;

    let query = DecisionQuery::parse(&query.unwrap_or_default(), &admin.zone)?;
    let page = admin.decision_log.page(&auditor, &query).await?;
    Ok(Json(page))
}

/// As a Manager reads its query, and also what people type and paste.
fn record_query(encoded: &str, zone: &TimeZone) -> Result<Query, Refusal> {
    let parameters = paged::parameters(encoded, RECORD_FILTERS)?;
    let period = parameters.period(zone)?.not_empty_in_seconds()?;
    // A space at the end may have been a `+`. Then what is left is still the start of the hash.
    let parse_hash = |text: &str| GrantHash::from_form(pasted::trim(text));

    Ok(Query {
        cursor: parameters.cursor()?,
        limit: parameters.limit()?,
        order: parameters.one("sort_order")?.unwrap_or_default(),
        after: period.after,
        before: period.before,
        grant_hashes: parameters.list("grant_hash", parse_hash)?,
        service_names: parameters.list("service_name", parse_typed_service)?,
        transaction_ids: parameters.list("transaction_ids", pasted::parse)?,
        applications: parameters.list("application", pasted::parse)?,
        ..Query::default()
    })
}
