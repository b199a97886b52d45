//! The API of another Peer's Manager.

use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use http::header::CONTENT_TYPE;
use http::{Method, Request, Response, StatusCode};
use serde::Deserialize;
use serde::de::DeserializeOwned;

use super::bounds::Bounds;
use super::crls_on_demand::CrlsOnDemand;
use super::error::ManagerError;
use crate::adapters::proxy::Upstream;
use crate::pki::{Jwks, LocalPeer};
use crate::standards::fsc::{GrantHash, PeerId};
use crate::support::text::{printable, quoted};

/// The waits before each further attempt.
const BACKOFF_MILLISECONDS: [u64; 5] = [200, 400, 800, 1600, 3200];
/// The most of another Manager's explanation that is repeated.
const MAX_EXPLANATION_CHARS: usize = 400;
/// What Managers answer to a path that they do not have. Any other refusal says nothing about that.
const UNKNOWN_PATH: [StatusCode; 6] = [
    StatusCode::BAD_REQUEST,
    StatusCode::NOT_FOUND,
    StatusCode::METHOD_NOT_ALLOWED,
    StatusCode::NOT_ACCEPTABLE,
    StatusCode::GONE,
    StatusCode::NOT_IMPLEMENTED,
];
const FORBIDDEN: [StatusCode; 2] = [StatusCode::UNAUTHORIZED, StatusCode::FORBIDDEN];

#[derive(Clone)]
pub(crate) struct ManagerClient {
    upstream: Upstream,
    peer: PeerId,
    local: Arc<LocalPeer>,
    crls: Option<Arc<CrlsOnDemand>>,
}

/// The error form of FSC, or that of OAuth.
#[derive(Deserialize)]
struct Explanation {
    #[serde(alias = "error")]
    code: String,
    #[serde(alias = "error_description", default)]
    message: String,
}

impl ManagerClient {
    pub(super) fn new(
        upstream: Upstream,
        peer: PeerId,
        local: Arc<LocalPeer>,
        crls: Option<Arc<CrlsOnDemand>>,
    ) -> Self {
        Self {
            upstream,
            peer,
            local,
            crls,
        }
    }

    pub(crate) fn peer(&self) -> &PeerId {
        &self.peer
    }

    /// An access token for a grant, as a JWT.
    pub(crate) async fn token(&self, grant: &GrantHash) -> Result<String, ManagerError> {
        #[derive(Deserialize)]
        struct Answer {
            access_token: String,
        }

        let form = form_urlencoded::Serializer::new(String::new())
            .append_pair("grant_type", "client_credentials")
            .append_pair("scope", grant.as_str())
            .append_pair("client_id", self.local.id.as_str())
            .finish();
        let request = self
            .request(Method::POST, "/token")
            .header(CONTENT_TYPE, "application/x-www-form-urlencoded");

        let body = self.send(request, form.into(), Bounds::ORDINARY).await?;
        let answer: Answer = self.parse(&body)?;
        Ok(answer.access_token)
    }

    pub(crate) async fn jwks(&self) -> Result<Jwks, ManagerError> {
        let jwks: Jwks = self.get("/.well-known/jwks.json", Bounds::ORDINARY).await?;
        if let Some(crls) = &self.crls {
            crls.fetch_for(jwks.chains().collect()).await;
        }
        Ok(jwks)
    }

    /// The Manager's signed checkpoint over our records. `None` if it has none: that is Kerfstok's own addition.
    pub(crate) async fn checkpoint(&self) -> Result<Option<String>, ManagerError> {
        #[derive(Deserialize)]
        struct Answer {
            checkpoint: String,
        }

        let answer: Option<Answer> = self.get_addition("/logs/checkpoint").await?;
        Ok(answer.map(|answer| answer.checkpoint))
    }

    /// Asks for something that Kerfstok has added to FSC. `None` if this Manager does not know it.
    pub(crate) async fn get_addition<T: DeserializeOwned>(
        &self,
        target: &str,
    ) -> Result<Option<T>, ManagerError> {
        let body = self.get_with_retries(target, Bounds::PAGE).await;
        match body.and_then(|body| self.parse(&body)) {
            Ok(answer) => Ok(Some(answer)),
            Err(error) if suggests_unknown_path(&error) => Ok(None),
            Err(error) if self.forbids_unknown_paths(&error).await => Ok(None),
            Err(error) => Err(error),
        }
    }

    /// Some gateways forbid every path that they do not list. Then a path that nobody has gets the same answer.
    async fn forbids_unknown_paths(&self, error: &ManagerError) -> bool {
        let is_forbidden = |error: &ManagerError| matches!(error, ManagerError::Refused { status, .. } if FORBIDDEN.contains(status));
        let ask = |target| {
            self.send(
                self.request(Method::GET, target),
                Bytes::new(),
                Bounds::PAGE,
            )
        };

        is_forbidden(error)
            && ask("/logs/unknown")
                .await
                .is_err_and(|error| is_forbidden(&error))
            && ask("/logs?limit=1").await.is_ok()
    }

    /// The name that the Manager gives for its Peer.
    pub(crate) async fn peer_name(&self) -> Result<String, ManagerError> {
        #[derive(Deserialize)]
        struct Answer {
            peer_name: String,
        }

        let answer: Answer = self.get("/peer", Bounds::ORDINARY).await?;
        Ok(printable(&answer.peer_name))
    }

    /// The error for an answer of this Manager that has a `problem`.
    pub(crate) fn unusable(&self, problem: impl ToString) -> ManagerError {
        ManagerError::Unusable {
            manager: self.to_string(),
            problem: printable(&problem.to_string()),
        }
    }

    pub(super) async fn get<T: DeserializeOwned + Send>(
        &self,
        target: &str,
        bounds: Bounds,
    ) -> Result<T, ManagerError> {
        let request = self.request(Method::GET, target);
        let body = self.send(request, Bytes::new(), bounds).await?;
        self.parse(&body)
    }

    /// The body of the answer. It tries again, with backoff, after a failure that may pass.
    pub(super) async fn get_with_retries(
        &self,
        target: &str,
        bounds: Bounds,
    ) -> Result<Bytes, ManagerError> {
        let get = || self.send(self.request(Method::GET, target), Bytes::new(), bounds);

        for wait in BACKOFF_MILLISECONDS {
            match get().await {
                Err(error) if error.is_transient() => tracing::warn!("trying again: {error}"),
                outcome => return outcome,
            }
            tokio::time::sleep(Duration::from_millis(wait)).await;
        }

        get().await
    }

    /// `target` is what follows `/v1`.
    pub(super) fn request(&self, method: Method, target: &str) -> http::request::Builder {
        // People copy an address with the version in it as often as without.
        let base = self.upstream.address().base_path();
        let base = base.strip_suffix("/v1").unwrap_or(base);

        let uri = format!("{base}/v1{target}");
        Request::builder().method(method).uri(uri)
    }

    /// The body of the answer, if its status is a success.
    pub(super) async fn send(
        &self,
        head: http::request::Builder,
        body: Bytes,
        bounds: Bounds,
    ) -> Result<Bytes, ManagerError> {
        Ok(self.exchange(head, body, bounds).await?.into_body())
    }

    /// The whole answer, if its status is a success.
    pub(super) async fn exchange(
        &self,
        head: http::request::Builder,
        body: Bytes,
        bounds: Bounds,
    ) -> Result<Response<Bytes>, ManagerError> {
        let request = head
            .body(body)
            .map_err(|error| self.unusable(format!("cannot ask it: {error}")))?;

        let fetch = |request| self.upstream.fetch(request, bounds.bytes, bounds.time);
        let outcome = match &self.crls {
            Some(crls) => Box::pin(crls.around(|| fetch(request.clone()))).await,
            None => fetch(request).await,
        };

        match outcome {
            Ok(response) if response.status().is_success() => Ok(response),
            Ok(response) => Err(ManagerError::Refused {
                manager: self.to_string(),
                status: response.status(),
                explanation: explanation_in(response.body()),
            }),
            Err(error) => Err(ManagerError::Unreachable {
                manager: self.to_string(),
                error,
            }),
        }
    }

    fn parse<T: DeserializeOwned>(&self, body: &[u8]) -> Result<T, ManagerError> {
        serde_json::from_slice(body).map_err(|error| self.unusable(error))
    }
}

impl std::fmt::Display for ManagerClient {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let address = self.upstream.address();
        write!(f, "the Manager of Peer {} at {address}", self.peer)
    }
}

/// Other software answers a path that it does not know in many ways, also with a success and some other content.
fn suggests_unknown_path(error: &ManagerError) -> bool {
    match error {
        ManagerError::Refused { status, .. } => UNKNOWN_PATH.contains(status),
        ManagerError::Unusable { .. } => true,
        ManagerError::Unreachable { .. } => false,
    }
}

/// What the body of a refusal says, made safe to print.
fn explanation_in(body: &[u8]) -> String {
    let explanation = match serde_json::from_slice(body) {
        Ok(Explanation { code, message }) => printable(format!("{code} {message}").trim()),
        Err(_) => quoted(&String::from_utf8_lossy(body)),
    };
    explanation.chars().take(MAX_EXPLANATION_CHARS).collect()
}
