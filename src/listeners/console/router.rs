//! Which page is at which address.

use std::sync::Arc;

use axum::Router;
use axum::middleware::from_fn_with_state;
use axum::response::IntoResponse;
use axum::routing::{get, post};
use http::header::CONTENT_TYPE;

use super::frame::frame;
use super::pages::{
    clients, contracts, decisions, failures, finding, journal, language_switch, overview,
    reconciliations, records, search, sign_in, suspensions, transaction,
};
use crate::listeners::admin::Admin;
use crate::standards::fsc::{ErrorCode, Refusal};

const STYLESHEET: &str = include_str!("../../../templates/console/console.css");
const ICON: &str = include_str!("../../../templates/console/icon.svg");

pub(crate) fn router(admin: Arc<Admin>) -> Router {
    let pages = Router::new()
        .route("/", get(overview::show))
        .route("/search", get(search::show))
        .route("/records", get(records::list))
        .route("/records.csv", get(records::download))
        .route("/failures", get(failures::list))
        .route("/failures.csv", get(failures::download))
        .route("/decisions", get(decisions::list))
        .route("/decisions.csv", get(decisions::download))
        .route("/transactions/{id}", get(transaction::show))
        .route(
            "/transactions/{id}/evidence.json",
            get(transaction::download_evidence),
        )
        .route(
            "/reconciliations",
            get(reconciliations::list).post(reconciliations::start),
        )
        .route(
            "/reconciliations/finding",
            get(finding::show).post(finding::dismiss),
        )
        .route("/reconciliations/finding.json", get(finding::download))
        .route("/reconciliations/{id}", get(reconciliations::show))
        .route("/contracts", get(contracts::list))
        .route("/contracts/{hash}", get(contracts::show))
        .route("/contracts/{hash}/renew", post(contracts::renew))
        .route(
            "/contracts/{hash}/{signature}",
            get(contracts::confirm).post(contracts::sign),
        )
        .route("/clients", get(clients::list))
        .route(
            "/suspensions",
            get(suspensions::list).post(suspensions::suspend),
        )
        .route("/suspensions/resume", post(suspensions::resume))
        .route("/journal", get(journal::list))
        .route("/sign-in", get(sign_in::show).post(sign_in::submit))
        .route("/sign-out", post(sign_in::sign_out))
        .route("/language", get(language_switch::switch))
        .fallback(no_such_page)
        .method_not_allowed_fallback(no_such_method)
        .layer(from_fn_with_state(admin, frame));

    // These come after the layer, so they are outside the frame: they are the same for everybody.
    pages
        .route("/console.css", get(stylesheet))
        .route("/icon.svg", get(icon))
}

async fn no_such_page() -> Refusal {
    Refusal::new(ErrorCode::NotFound, "there is no page at this address")
}

async fn no_such_method() -> Refusal {
    let message = "this page takes other methods";
    Refusal::new(ErrorCode::MethodUnsupported, message)
}

async fn stylesheet() -> impl IntoResponse {
    ([(CONTENT_TYPE, "text/css; charset=utf-8")], STYLESHEET)
}

async fn icon() -> impl IntoResponse {
    ([(CONTENT_TYPE, "image/svg+xml")], ICON)
}
