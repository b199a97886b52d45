//! The error form of FSC: a status, the header `Fsc-Error-Code` and a small JSON body.

use axum::Json;
use axum::response::{IntoResponse, Response};
use http::header::{RETRY_AFTER, WWW_AUTHENTICATE};
use http::{HeaderValue, StatusCode};
use serde::Serialize;
use utoipa::ToSchema;

use super::openapi::DomainSchema;
use super::{ErrorCode, Route, header};

/// Why a request was not served, in words that its sender may read.
///
/// [`Refusal::respond_as`] turns it into FSC's error response: the status of its [`ErrorCode`], the header
/// `Fsc-Error-Code`, and a body such as this:
///
/// ```json
/// {"message": "there is no such Service", "domain": "ERROR_DOMAIN_INWAY", "code": "ERROR_CODE_SERVICE_NOT_FOUND"}
/// ```
#[derive(Debug, Clone, thiserror::Error)]
#[error("{message}")]
pub struct Refusal {
    code: ErrorCode,
    message: String,
    detail: Option<String>,
    route: Option<Route>,
}

/// The component that refuses. A call passes several, so this tells a client where to look for the cause.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub enum Domain {
    /// The caller's gateway.
    #[serde(rename = "ERROR_DOMAIN_OUTWAY")]
    Outway,
    /// The provider's gateway.
    #[serde(rename = "ERROR_DOMAIN_INWAY")]
    Inway,
    /// The Manager, and the other APIs of a Peer.
    #[serde(rename = "ERROR_DOMAIN_MANAGER")]
    Manager,
}

/// The body of an error.
#[derive(Serialize, ToSchema)]
#[schema(as = Error)]
pub(crate) struct ErrorBody {
    message: String,
    #[schema(value_type = DomainSchema)]
    domain: Domain,
    /// The same as the header `Fsc-Error-Code`.
    code: &'static str,
}

/// Marks a response as this process's own refusal, unlike one that it passes on.
#[derive(Clone)]
pub(crate) struct Refused(pub(crate) Refusal);

impl Refusal {
    /// A refusal of your own, for instance from a layer that you have added. The caller gets to read `message`.
    ///
    /// ```
    /// use kerfstok::{Domain, ErrorCode, Refusal};
    ///
    /// let response = Refusal::new(ErrorCode::ServiceNotFound, "there is no such Service").respond_as(Domain::Inway);
    /// assert_eq!(response.status(), 404);
    /// assert_eq!(response.headers()["Fsc-Error-Code"], "ERROR_CODE_SERVICE_NOT_FOUND");
    /// ```
    pub fn new(code: ErrorCode, message: impl Into<String>) -> Self {
        Self {
            code,
            message: message.into(),
            detail: None,
            route: None,
        }
    }

    /// Adds what only our own operator should read, such as an internal address. It goes to the process log.
    pub(crate) fn because(self, detail: impl ToString) -> Self {
        Self {
            detail: Some(detail.to_string()),
            ..self
        }
    }

    /// Says for our own list of failures which call is refused, where no token has said so yet.
    pub(crate) fn about(self, route: &Route) -> Self {
        Self {
            route: Some(route.clone()),
            ..self
        }
    }

    pub(crate) fn route(&self) -> Option<&Route> {
        self.route.as_ref()
    }

    /// What only the operator should read, such as the database's own words. It is never sent.
    pub fn detail(&self) -> Option<&str> {
        self.detail.as_deref()
    }

    /// The kind of refusal, which also decides the HTTP status.
    pub fn code(&self) -> ErrorCode {
        self.code
    }

    /// The answer that FSC prescribes, as given by `domain`.
    pub fn respond_as(self, domain: Domain) -> Response {
        let status = self.code.status();
        let code = self.code.as_str();
        let body = ErrorBody {
            message: self.message.clone(),
            domain,
            code,
        };
        let mut response = (status, Json(body)).into_response();

        let headers = response.headers_mut();
        headers.insert(header::ERROR_CODE, HeaderValue::from_static(code));
        if status == StatusCode::UNAUTHORIZED {
            headers.insert(WWW_AUTHENTICATE, HeaderValue::from_static("Bearer"));
        }
        if status == StatusCode::SERVICE_UNAVAILABLE {
            headers.insert(RETRY_AFTER, HeaderValue::from_static("1"));
        }

        response.extensions_mut().insert(Refused(self));
        response
    }
}

/// Answers as the Manager. A gateway uses [`Refusal::respond_as`].
impl IntoResponse for Refusal {
    fn into_response(self) -> Response {
        self.respond_as(Domain::Manager)
    }
}
