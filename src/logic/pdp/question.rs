//! A call as an AuthZEN evaluation request, in the form that policies written for OpenFSC expect.

use axum::extract::Request;
use http::header::CONTENT_TYPE;
use http::{HeaderMap, HeaderName, HeaderValue};

use super::credentials::{is_credential, target_without_credentials};
use super::readings::Reading;
use crate::standards::adl::{Evaluation, Json};
use crate::standards::fsc::{ApplicationName, Domain, Route, Trace, TransactionId, header};

const REQUEST_ID: HeaderName = HeaderName::from_static("x-request-id");
const TRACESTATE: &str = "tracestate";

/// Our request to the PDP, and what the log will say about it.
pub(super) struct Question {
    pub(super) body: String,
    pub(super) headers: HeaderMap,
    /// The body, without any credential.
    logged: Json,
    /// Pointers to the credentials that `logged` lacks.
    left_out: Vec<String>,
    span: Span,
    transaction_id: TransactionId,
}

/// The evaluation's place in the caller's trace, or in a new trace if the call has none.
struct Span {
    ids: Trace,
    parent_id: Option<[u8; 8]>,
    flags: u8,
}

impl Question {
    /// Of the headers with credentials, the PDP gets only `shown_credentials`.
    pub(super) fn about(
        call: &Request,
        reading: &Reading,
        shown_credentials: &[HeaderName],
    ) -> Self {
        let extensions = call.extensions();
        let route: &Route = extensions
            .get()
            .expect("an earlier step has read the token");
        let transaction_id: TransactionId = *extensions
            .get()
            .expect("an earlier step has settled the ID");
        let span = Span::below_caller(call.headers());

        let mut request = evaluation_request(call, reading, route, shown_credentials);
        let body = request.to_string();

        // The log does not get the credentials that the PDP gets.
        if !shown_credentials.is_empty() {
            *request.entry("context").entry("headers") = headers_as_json(call.headers(), &[]);
        }

        Self {
            body,
            headers: headers_for_pdp(call.headers(), &span, transaction_id),
            logged: request,
            left_out: pointers_to_credentials(call.headers()),
            span,
            transaction_id,
        }
    }

    /// `response` is the PDP's answer, or why there is none.
    pub(super) fn into_evaluation(
        self,
        domain: Domain,
        response: Result<Json, String>,
    ) -> Evaluation {
        let component = match domain {
            Domain::Outway => "outway",
            _ => "inway",
        };

        Evaluation {
            component,
            span: self.span.ids,
            parent_span_id: self.span.parent_id,
            transaction_id: Some(self.transaction_id),
            request: self.logged,
            left_out: self.left_out,
            response,
        }
    }
}

impl Span {
    fn below_caller(call_headers: &HeaderMap) -> Self {
        let mut span = Self {
            ids: Trace::random(),
            parent_id: None,
            flags: 0,
        };

        if let Some(parent) = Trace::from_headers(call_headers) {
            span.ids.trace_id = parent.trace.trace_id;
            span.parent_id = Some(parent.trace.span_id);
            span.flags = parent.flags;
        }
        span
    }

    fn traceparent(&self) -> HeaderValue {
        let trace_id = hex::encode(self.ids.trace_id);
        let span_id = hex::encode(self.ids.span_id);

        let text = format!("00-{trace_id}-{span_id}-{:02x}", self.flags);
        text.try_into().expect("hexadecimal digits and hyphens")
    }
}

fn headers_for_pdp(
    call_headers: &HeaderMap,
    span: &Span,
    transaction_id: TransactionId,
) -> HeaderMap {
    let mut headers = HeaderMap::from_iter([
        (CONTENT_TYPE, HeaderValue::from_static("application/json")),
        (header::TRACEPARENT, span.traceparent()),
        (header::TRANSACTION_ID, transaction_id.header_value()),
        (REQUEST_ID, transaction_id.header_value()),
    ]);

    // The state belongs to the caller's trace, so a new trace does not take it along.
    if span.parent_id.is_some() {
        for state in call_headers.get_all(TRACESTATE) {
            headers.append(TRACESTATE, state.clone());
        }
    }
    headers
}

fn evaluation_request(
    call: &Request,
    reading: &Reading,
    route: &Route,
    shown_credentials: &[HeaderName],
) -> Json {
    let action = Json::object([("name", reading.method.as_str().into())]);
    let target = target_without_credentials(&reading.path, call.uri().query());
    let resource = Json::object([("type", "route".into()), ("id", target.into())]);
    let headers = headers_as_json(call.headers(), shown_credentials);

    Json::object([
        ("subject", subject(route, call.extensions().get())),
        ("action", action),
        ("resource", resource),
        ("context", Json::object([("headers", headers)])),
    ])
}

fn subject(route: &Route, application: Option<&ApplicationName>) -> Json {
    let source = route.source();
    let destination = route.destination();

    // Where there is no delegator, the Outway's is an empty string, and the Service's is left out.
    let outway_delegator = match &source.delegator_peer_id {
        Some(delegator) => delegator.as_str(),
        None => "",
    };
    let provider = destination.service_peer_id.as_str();
    let mut properties = Json::object([
        ("outway_peer_id", source.outway_peer_id.as_str().into()),
        ("outway_delegator_peer_id", outway_delegator.into()),
        ("service_name", route.service_name().as_str().into()),
        ("grant_hash", route.grant_hash().as_str().into()),
        ("service_peer_id", provider.into()),
    ]);
    if let Some(delegator) = &destination.delegator_peer_id {
        properties.fill("service_delegator_peer_id", delegator.as_str().into());
    }
    if let Some(application) = application {
        properties.fill("application", application.as_str().into());
    }

    Json::object([
        ("type", "identity".into()),
        ("id", source.outway_peer_id.as_str().into()),
        ("properties", properties),
    ])
}

fn headers_as_json(headers: &HeaderMap, shown_credentials: &[HeaderName]) -> Json {
    let mut members = Vec::new();
    for name in headers.keys() {
        if !is_credential(name) || shown_credentials.contains(name) {
            members.push((title_case(name).into(), joined_values(headers, name).into()));
        }
    }
    Json::Object(members)
}

fn pointers_to_credentials(headers: &HeaderMap) -> Vec<String> {
    let mut pointers = Vec::new();
    for name in headers.keys().filter(|name| is_credential(name)) {
        // Of the two characters that a JSON Pointer escapes, a header's name can hold only this one.
        let step = title_case(name).replace('~', "~0");
        pointers.push(format!("/context/headers/{step}"));
    }
    pointers
}

fn joined_values(headers: &HeaderMap, name: &HeaderName) -> String {
    let values: Vec<_> = headers
        .get_all(name)
        .iter()
        .map(|value| String::from_utf8_lossy(value.as_bytes()))
        .collect();
    values.join(", ")
}

/// As Go, and so OpenFSC, writes a header's name: `Content-Type`.
fn title_case(name: &HeaderName) -> String {
    let mut title = String::with_capacity(name.as_str().len());
    for character in name.as_str().chars() {
        let starts_word = title.is_empty() || title.ends_with('-');
        if starts_word {
            title.push(character.to_ascii_uppercase());
        } else {
            title.push(character);
        }
    }
    title
}
