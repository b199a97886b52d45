//! Applying the configuration file, and asking what came of it.

use std::sync::Arc;

use axum::Json;
use axum::extract::State;
use http::HeaderMap;

use super::reloads::SettingsState;
use super::state::Admin;
use super::token::Scope;
use crate::standards::fsc::{ErrorBody, ErrorCode, Refusal};

/// What of the configuration file was refused, or needs a restart
///
/// It is about the replica that answers. Needs the scope `contracts`.
#[utoipa::path(
    get,
    path = "/v1/settings",
    operation_id = "getSettings",
    tag = "settings",
    responses(
        (status = OK, description = "What came of the file", body = SettingsState),
        (status = "default", description = "A refusal", body = ErrorBody),
    ),
)]
pub(super) async fn get_settings(
    State(admin): State<Arc<Admin>>,
    headers: HeaderMap,
) -> Result<Json<SettingsState>, Refusal> {
    admin
        .authorise_bearer(&headers, &[Scope::Contracts])
        .await?;
    answer(admin.reloads.current().await)
}

/// Apply the configuration file now
///
/// As SIGHUP does, on the replica that answers. A file that is refused also gives 200. Needs the scope `contracts`.
#[utoipa::path(
    post,
    path = "/v1/settings/reload",
    operation_id = "reloadSettings",
    tag = "settings",
    responses(
        (status = OK, description = "What came of the file", body = SettingsState),
        (status = "default", description = "A refusal", body = ErrorBody),
    ),
)]
pub(super) async fn reload(
    State(admin): State<Arc<Admin>>,
    headers: HeaderMap,
) -> Result<Json<SettingsState>, Refusal> {
    admin
        .authorise_bearer(&headers, &[Scope::Contracts])
        .await?;
    answer(admin.reloads.ask_and_wait().await)
}

fn answer(verdict: Option<SettingsState>) -> Result<Json<SettingsState>, Refusal> {
    let message = "the configuration file keeps changing, or is slow to read; ask again";
    verdict
        .map(Json)
        .ok_or_else(|| Refusal::new(ErrorCode::Unavailable, message))
}
