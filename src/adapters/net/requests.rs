//! What every listener does around a request: check its bounds, say who sent it, and count and log a refusal.

use std::convert::Infallible;
use std::net::SocketAddr;
use std::sync::Arc;

use axum::extract::Request;
use axum::response::Response;
use futures_util::FutureExt;
use futures_util::future::{BoxFuture, ready};
use http::header::CONNECTION;
use http::{HeaderValue, StatusCode, Version};
use prometheus_client::metrics::counter::Counter;
use tower::ServiceExt;

use super::activity::Activity;
use super::caller::Caller;
use super::client_address::ClientAddress;
use super::date;
use super::head_size::head_bytes;
use super::limits::Limits;
use super::log_limit::may_log;
use super::places::Admission;
use super::service::HttpService;
use super::spelling::Spellings;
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
    pub(super) activity: Arc<Activity>,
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

    pub(super) fn domain(&self) -> Domain {
        self.domain
    }

    pub(super) fn answer(
        &self,
        connection: &Connection,
        request: Request,
    ) -> impl Future<Output = Response> + Send + use<> {
        self.count.inc();
        let unanswered = connection.activity.note_request(request.version());
        let has_capitals = request.version() < Version::HTTP_2;

        let answer = match self.check_limits(connection, &request) {
            Ok(()) => self.call_service(connection, request),
            Err(refusal) => self.refuse_and_close(refusal),
        };

        let listener = self.listener;
        let ClientAddress(from) = connection.from;
        answer.map(move |Ok(mut response)| {
            date::add_if_missing(response.headers_mut());
            if has_capitals
                && let Some(spellings) = Spellings::standard().extensions_for(response.headers())
            {
                response.extensions_mut().extend(spellings);
            }

            if let Some(Refused(refusal)) = response.extensions().get() {
                report_refusal(listener, from, refusal, &response);
            } else if response.status() == StatusCode::SWITCHING_PROTOCOLS {
                unanswered.becomes_tunnel();
            }
            response
        })
    }

    fn check_limits(&self, connection: &Connection, request: &Request) -> Result<(), Refusal> {
        if connection.admission == Admission::TurnedAway {
            let limit = self.limits.max_connections;
            let message = format!(
                "this listener is at its limit of {limit} connections (`limits.max_connections`), \
                 or the calling Peer at its share of them"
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

    fn call_service(&self, connection: &Connection, mut request: Request) -> Answer {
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
        from: ClientAddress,
        admission: Admission,
    ) -> Self {
        Self {
            caller: caller.map(Caller),
            from,
            admission,
            activity: Arc::default(),
        }
    }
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
