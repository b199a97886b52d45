//! What every listener does around a request: check its bounds, say who sent it, and count and log a refusal.

use std::net::SocketAddr;
use std::sync::Arc;

use axum::extract::Request;
use axum::response::Response;
use futures_util::FutureExt;
use futures_util::future::ready;
use http::header::CONNECTION;
use http::{HeaderMap, HeaderValue, StatusCode, Version};
use prometheus_client::metrics::counter::Counter;

use super::activity::Activity;
use super::caller::Caller;
use super::client_address::ClientAddress;
use super::date;
use super::early_refusal::{EarlyRefusal, OnEarlyRefusal};
use super::extensions;
use super::handler::{Answer, Handler};
use super::head_size::head_bytes;
use super::limits::Limits;
use super::log_limit::may_log;
use super::places::Admission;
use super::spelling::Spellings;
use crate::pki::{Live, Verified};
use crate::standards::fsc::{Domain, ErrorCode, Refusal, Refused, header};
use crate::support::metrics::METRICS;

pub(super) struct Requests {
    listener: &'static str,
    domain: Domain,
    handler: Live<Handler>,
    count: Counter,
    on_early_refusal: Option<OnEarlyRefusal>,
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
        handler: Live<Handler>,
        on_early_refusal: Option<OnEarlyRefusal>,
    ) -> Self {
        // An alert does not see a series rise from nothing, so this one starts at zero.
        let code = ErrorCode::TransactionLogWriteError.as_str();
        let labels = [("listener", listener), ("code", code)];
        drop(METRICS.refusals.get_or_create(&labels));

        let labels = [("listener", listener)];
        Self {
            listener,
            domain,
            handler,
            count: METRICS.requests.get_or_create_owned(&labels),
            on_early_refusal,
        }
    }

    pub(super) fn domain(&self) -> Domain {
        self.domain
    }

    /// Those of this moment.
    pub(super) fn limits(&self) -> Limits {
        self.handler.read(|handler| handler.limits)
    }

    pub(super) fn answer(
        &self,
        connection: &Connection,
        request: Request,
    ) -> impl Future<Output = Response> + Send + use<> {
        self.count.inc();
        let unanswered = connection.activity.note_request(request.version());
        let has_capitals = request.version() < Version::HTTP_2;

        let answer = self.handler.read(|handler| {
            match Self::check_limits(&handler.limits, connection, &request) {
                Ok(()) => Self::call_service(handler, connection, request),
                Err(refusal) => {
                    self.report_early_refusal(
                        connection,
                        Some(request.headers()),
                        Some(refusal.code()),
                    );
                    self.refuse_and_close(refusal)
                }
            }
        });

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

    /// `code` is `None` for a request that is malformed.
    pub(super) fn report_early_refusal(
        &self,
        connection: &Connection,
        headers: Option<&HeaderMap>,
        code: Option<ErrorCode>,
    ) {
        if let Some(report) = &self.on_early_refusal {
            report(EarlyRefusal {
                caller: connection.caller.as_ref(),
                headers,
                status: code.map_or(StatusCode::BAD_REQUEST, ErrorCode::status),
                code,
            });
        }
    }

    fn check_limits(
        limits: &Limits,
        connection: &Connection,
        request: &Request,
    ) -> Result<(), Refusal> {
        if connection.admission == Admission::TurnedAway {
            let limit = limits.max_connections;
            let message = format!(
                "this listener is at its limit of {limit} connections (`limits.max_connections`), \
                 or the calling Peer at its share of them"
            );
            return Err(Refusal::new(ErrorCode::TooManyConnections, message));
        }

        let limit = limits.max_header_bytes;
        if head_bytes(request) > limit {
            let message =
                format!("the target and headers exceed {limit} bytes (`limits.max_header_bytes`)");
            return Err(Refusal::new(ErrorCode::HeadersTooLarge, message));
        }
        Ok(())
    }

    fn call_service(handler: &Handler, connection: &Connection, mut request: Request) -> Answer {
        extensions::make_room(request.extensions_mut());
        request.extensions_mut().insert(connection.from);
        if let Some(caller) = &connection.caller {
            request.extensions_mut().insert(caller.clone());
        }
        (handler.service)(request)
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
