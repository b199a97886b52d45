//! The evidence of one call, for the admin API and the console.

use std::sync::Arc;
use std::time::Duration;

use axum::extract::rejection::PathRejection;
use axum::extract::{Path, RawQuery, State};
use axum::response::{IntoResponse, Response};
use http::HeaderMap;
use http::header::{CONTENT_DISPOSITION, CONTENT_TYPE};

use super::state::Admin;
use super::token::{AdminToken, Scope};
use crate::adapters::peer_client::ManagerClient;
use crate::adapters::store::StoreError;
use crate::logic::audit::evidence::{Choice, Collector, Sources};
use crate::logic::decision_log::WayIn;
use crate::pki::BearerToken;
use crate::standards::fsc::contract::Contract;
use crate::standards::fsc::{ErrorBody, GrantHash, Parameters, PeerId, Refusal, TransactionId};
use crate::support::pasted;

/// The evidence of a call, as `kerfstok prove` prints it
///
/// Needs the scope `records`. It has the contract if the token has the scope `contracts` too. A call that is not sealed
/// yet gets 503.
#[utoipa::path(
    get,
    path = "/v1/transactions/{id}/evidence",
    operation_id = "getEvidence",
    tag = "logs",
    params(
        ("id" = String, Path, description = "The Transaction ID"),
        ("peer" = Option<String>, Query, description = "A Peer in the call, if several calls have this ID or our own log does not have it"),
        ("grant" = Option<String>, Query, description = "The hash of its grant, or the start of that, if several calls have this ID"),
        ("decisions" = Option<bool>, Query, description = "Adds our decisions. That needs the scope `decisions`, and is logged"),
    ),
    responses(
        (status = OK, description = "docs/formats.md describes it", body = Object),
        (status = "default", description = "A refusal", body = ErrorBody),
    ),
)]
pub(super) async fn get_evidence(
    State(admin): State<Arc<Admin>>,
    path: Result<Path<String>, PathRejection>,
    RawQuery(query): RawQuery,
    headers: HeaderMap,
) -> Result<Response, Refusal> {
    admin.authorise_bearer(&headers, &[]).await?;
    let token = BearerToken::offered(&headers).and_then(|offered| admin.find_token(offered));

    let text = path.map(|Path(text)| text).unwrap_or_default();
    let id = pasted::parse(&text).map_err(|error| Parameters::invalid("id", error))?;
    admin
        .download_evidence(token, WayIn::AdminApi, id, &query.unwrap_or_default())
        .await
}

impl Admin {
    pub(crate) async fn download_evidence(
        &self,
        token: Option<&AdminToken>,
        through: WayIn,
        id: TransactionId,
        query: &str,
    ) -> Result<Response, Refusal> {
        let parameters = Parameters::parse_strictly(query, &["peer", "grant", "decisions"])?;
        let with_decisions = parameters.one("decisions")?.unwrap_or(false);

        let mut scopes = vec![Scope::Records];
        scopes.extend(with_decisions.then_some(Scope::Decisions));
        let auditor = self.authorise(token, &scopes, through).await?;

        let collector = Collector {
            local: self.client.local(),
            signer: &self.checkpoint_signer,
            sources: self,
            id,
            choice: Choice {
                peers: parameters.list("peer", pasted::parse::<PeerId>)?,
                grant: parameters.one("grant")?,
            },
            with_contract: token.is_some_and(|token| token.has(Scope::Contracts)),
            decisions: with_decisions.then_some((&self.decision_log, &auditor)),
            patience: Duration::ZERO,
        };
        let evidence = collector.collect().await?;

        let headers = [
            (CONTENT_TYPE, "application/json".to_owned()),
            (
                CONTENT_DISPOSITION,
                format!("attachment; filename=\"evidence-{id}.json\""),
            ),
        ];
        Ok((headers, evidence.to_text()).into_response())
    }
}

impl Sources for Admin {
    async fn manager_of(&self, peer: &PeerId) -> Result<ManagerClient, String> {
        let found = Admin::manager_of(self, peer).await;
        found.map_err(|refusal| refusal.to_string())
    }

    async fn contract_of(&self, grant: &GrantHash) -> Result<Option<Contract>, StoreError> {
        Ok(self.contract_cache.current().await?.contract_with(grant))
    }
}
