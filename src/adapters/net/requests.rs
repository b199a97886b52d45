//! What every listener does around a request: check its bounds, say who sent it, and count and log a refusal.

use std::convert::Infallible;
use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use axum::body::Body;
use axum::extract::Request;
use axum::response::Response;
use futures_util::future::{BoxFuture, ready};
use futures_util::{FutureExt, TryFutureExt};
use http::header::CONNECTION;
use http::{HeaderValue, StatusCode};
use hyper::body::Incoming;
use prometheus_client::metrics::counter::Counter;
use tower::ServiceExt;

use super::ClientAddress;
use super::caller::Caller;
use super::date;
use super::limits::Limits;
use super::log_limit::may_log;
use super::places::Admission;
use super::service::HttpService;
use crate::pki::Verified;
use crate::standards::fsc::{Domain, ErrorCode, Refusal, Refused, header};
use crate::support::metrics::METRICS;

type Answer = BoxFuture<'static, Result<Response, Infallible>>;

pub(super) struct Requests {
    listener: &'static str,
    domain: Domain,
    /// Its type is erased, so that hyper's server is compiled once for all listeners.
    service: Box<dyn Fn(Request) -> Answer + Send + Sync>,
    limits: Limits,
    count: Counter,
}

/// What the requests on one connection share.
pub(super) struct Connection {
    caller: Option<Caller>,
    from: ClientAddress,
    pub(super) admission: Admission,
    /// Whether a request has come.
    used: AtomicBool,
    /// Whether it has become a tunnel, after a 101.
    pub(super) upgraded: Arc<AtomicBool>,
}

impl Requests {
    pub(super) fn new(
        listener: &'static str,
        domain: Domain,
        service: impl HttpService,
        limits: Limits,
    ) -> Self {
        // An alert does not see a series rise from nothing, so this one starts at zero.
        let code = ErrorCode::TransactionLogWriteError.as_str();
        let labels = [("listener", listener), ("code", code)];
        drop(METRICS.refusals.get_or_create(&labels));

        let labels = [("listener", listener)];
        Self {
            listener,
            domain,
            service: Box::new(move |request| service.clone().oneshot(request).boxed()),
            limits,
            count: METRICS.requests.get_or_create_owned(&labels),
        }
    }

    pub(super) fn answer(
        &self,
        connection: &Connection,
        request: Request<Incoming>,
    ) -> impl Future<Output = Result<Response, Infallible>> + Send + use<> {
        self.count.inc();
        connection.used.store(true, Ordering::Relaxed);

        let answer = match self.check_limits(connection, &request) {
            Ok(()) => self.call_service(connection, request),
            Err(refusal) => self.refuse_and_close(refusal),
        };

        let listener = self.listener;
        let ClientAddress(from) = connection.from;
        let upgraded = connection.upgraded.clone();
        answer.map_ok(move |mut response| {
            date::add_if_missing(response.headers_mut());

            if let Some(Refused(refusal)) = response.extensions().get() {
                report_refusal(listener, from, refusal, &response);
            } else if response.status() == StatusCode::SWITCHING_PROTOCOLS {
                upgraded.store(true, Ordering::Relaxed);
            }
            response
        })
    }

    fn check_limits(
        &self,
        connection: &Connection,
        request: &Request<Incoming>,
    ) -> Result<(), Refusal> {
        if connection.admission == Admission::TurnedAway {
            let limit = self.limits.max_connections;
            let message = format!(
                "this listener is at its limit of {limit} connections (`limits.max_connections`)"
            );
            return Err(Refusal::new(ErrorCode::TooManyConnections, message));
        }

        let limit = self.limits.max_header_bytes;
        if head_bytes(request) > limit {
            let message =
                format!("the target and headers exceed {limit} bytes (`limits.max_header_bytes`)");
            return Err(Refusal::new(ErrorCode::HeadersTooLarge, message));
        }
        Ok(())
    }

    fn call_service(&self, connection: &Connection, request: Request<Incoming>) -> Answer {
        let mut request = request.map(Body::new);
        request.extensions_mut().insert(connection.from);
        if let Some(caller) = &connection.caller {
            request.extensions_mut().insert(caller.clone());
        }
        (self.service)(request)
    }

    fn refuse_and_close(&self, refusal: Refusal) -> Answer {
        let mut response = refusal.respond_as(self.domain);
        let close = HeaderValue::from_static("close");
        response.headers_mut().insert(CONNECTION, close);

        ready(Ok(response)).boxed()
    }
}

impl Connection {
    pub(super) fn new(
        caller: Option<Arc<Verified>>,
        from: SocketAddr,
        admission: Admission,
    ) -> Self {
        Self {
            caller: caller.map(Caller),
            from: ClientAddress(from),
            admission,
            used: AtomicBool::new(false),
            upgraded: Arc::default(),
        }
    }

    pub(super) fn has_been_used(&self) -> bool {
        self.used.load(Ordering::Relaxed)
    }
}

/// The size of a request's target and headers, without the separators between them.
fn head_bytes(request: &Request<Incoming>) -> usize {
    let target = request.uri().path_and_query();
    let mut bytes = target.map_or(0, |target| target.as_str().len());

    for (name, value) in request.headers() {
        bytes += name.as_str().len() + value.len();
    }
    bytes
}

fn report_refusal(
    listener: &'static str,
    from: SocketAddr,
    refusal: &Refusal,
    response: &Response,
) {
    let code = refusal.code().as_str();
    let labels = [("listener", listener), ("code", code)];
    METRICS.refusals.get_or_create(&labels).inc();
    if !may_log() {
        return;
    }

    let transaction_id = response.headers().get(header::TRANSACTION_ID);
    let transaction_id = transaction_id.and_then(|id| id.to_str().ok());
    let detail = refusal.detail();

    if may_repeat_input(refusal.code()) {
        tracing::info!(listener, code, transaction_id, %from, "refused");
    } else if response.status().is_server_error() {
        tracing::warn!(listener, code, transaction_id, detail, %from, "refused: {refusal}");
    } else {
        tracing::info!(listener, code, transaction_id, detail, %from, "refused: {refusal}");
    }
}

/// The text of these refusals repeats what a caller or a PDP sent, which may be personal data or a misplaced secret.
fn may_repeat_input(code: ErrorCode) -> bool {
    matches!(
        code,
        ErrorCode::InvalidParameter
            | ErrorCode::InvalidBody
            | ErrorCode::Unauthorized
            | ErrorCode::InvalidLogRecordId
            | ErrorCode::NotFound
    )
}
