//! Reading the journal.

use std::sync::Arc;

use axum::Json;
use axum::extract::{RawQuery, State};
use http::HeaderMap;
use serde::Serialize;
use utoipa::ToSchema;

use super::paged;
use super::state::Admin;
use super::token::Scope;
use crate::adapters::store::JournalQuery;
use crate::logic::audit::journal::{Journal, JournalLine};
use crate::standards::fsc::{
    AdminPeriodParameters, ErrorBody, Pagination, PagingParameters, Refusal,
};

#[derive(Serialize, ToSchema)]
pub(super) struct JournalList {
    entries: Vec<JournalLine>,
    pagination: Pagination,
}

/// Who did what to contracts, retention and restores
///
/// Needs the scope `contracts`.
#[utoipa::path(
    get,
    path = "/v1/journal",
    operation_id = "getJournal",
    tag = "logs",
    params(
        PagingParameters,
        AdminPeriodParameters,
        ("contract" = Option<String>, Query, description = "The start of a contract's hash"),
    ),
    responses(
        (status = OK, description = "A page", body = JournalList),
        (status = "default", description = "A refusal", body = ErrorBody),
    ),
)]
pub(super) async fn get_journal(
    State(admin): State<Arc<Admin>>,
    RawQuery(query): RawQuery,
    headers: HeaderMap,
) -> Result<Json<JournalList>, Refusal> {
    admin
        .authorise_bearer(&headers, &[Scope::Contracts])
        .await?;
    let parameters = paged::parameters(&query.unwrap_or_default(), &["contract"])?;
    let journal = Journal::new(admin.checkpoint_signer.clone());

    let mut query = JournalQuery {
        subject: None,
        period: parameters.period(&admin.zone)?.not_empty()?,
        order: parameters.one("sort_order")?.unwrap_or_default(),
        cursor: parameters.cursor()?,
        limit: parameters.limit()?,
    };
    if let Some(prefix) = parameters.text("contract")? {
        query.subject = Some(journal.find_contract(prefix).await?);
    }

    let page = journal.page(&query).await?;
    Ok(Json(JournalList {
        entries: page.lines,
        pagination: Pagination::new(page.next),
    }))
}
