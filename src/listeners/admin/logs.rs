//! Reading both logs.

use std::sync::Arc;

use axum::Json;
use axum::extract::rejection::PathRejection;
use axum::extract::{Path, RawQuery, State};
use http::HeaderMap;

use super::paged;
use super::record_filters::{self, OwnLogParameters};
use super::state::Admin;
use super::token::Scope;
use crate::adapters::store::Reader;
use crate::logic::decision_log::Transaction;
use crate::standards::adl::{DecisionPage, DecisionParameters, DecisionQuery};
use crate::standards::fsc::{
    AdminPeriodParameters, ErrorBody, LogParameters, OwnPage, PagingParameters, Parameters, Query,
    Refusal,
};
use crate::support::pasted;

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
    params(PagingParameters, AdminPeriodParameters, LogParameters, OwnLogParameters),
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

    let filters = [record_filters::NAMES, &["transaction_ids"]].concat();
    let parameters = paged::parameters(&query.unwrap_or_default(), &filters)?;
    let query = Query {
        cursor: parameters.cursor()?,
        limit: parameters.limit()?,
        order: parameters.one("sort_order")?.unwrap_or_default(),
        transaction_ids: parameters.list("transaction_ids", pasted::parse)?,
        ..record_filters::read(&admin, &parameters).await?
    };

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
