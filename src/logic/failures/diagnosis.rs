//! What went wrong with a call, and where. Nothing here repeats text that came from outside.

use axum::response::Response;
use http::{HeaderMap, HeaderName, StatusCode};

use crate::adapters::store::{Ending, Hop};
use crate::standards::fsc::{Direction, ErrorCode, Refusal, Refused, header};

const GRPC_STATUS: HeaderName = HeaderName::from_static("grpc-status");
/// By their numbers, from 1.
const GRPC_ERRORS: [&str; 16] = [
    "GRPC_CANCELLED",
    GRPC_UNKNOWN,
    "GRPC_INVALID_ARGUMENT",
    "GRPC_DEADLINE_EXCEEDED",
    "GRPC_NOT_FOUND",
    "GRPC_ALREADY_EXISTS",
    "GRPC_PERMISSION_DENIED",
    "GRPC_RESOURCE_EXHAUSTED",
    "GRPC_FAILED_PRECONDITION",
    "GRPC_ABORTED",
    "GRPC_OUT_OF_RANGE",
    "GRPC_UNIMPLEMENTED",
    "GRPC_INTERNAL",
    "GRPC_UNAVAILABLE",
    "GRPC_DATA_LOSS",
    "GRPC_UNAUTHENTICATED",
];
const GRPC_UNKNOWN: &str = "GRPC_UNKNOWN";

#[derive(Clone, Copy)]
pub(super) struct Diagnosis {
    pub(super) ending: Ending,
    pub(super) hop: Hop,
    pub(super) error_code: Option<&'static str>,
}

impl Diagnosis {
    pub(super) const ABANDONED: Self = Self {
        ending: Ending::Abandoned,
        hop: Hop::Client,
        error_code: None,
    };

    /// `None` if all is well so far.
    pub(super) fn of_head(direction: Direction, response: &Response) -> Option<Self> {
        if response.status() < StatusCode::BAD_REQUEST {
            return Self::of_grpc_status(response.headers());
        }
        if let Some(Refused(refusal)) = response.extensions().get() {
            return Some(Self::of_own_refusal(direction, Some(refusal.code())));
        }

        let of_inway = match direction {
            Direction::Outgoing => Self::of_inways_refusal(response),
            // Whatever a Service says in `Fsc-Error-Code`, it is the Service that failed.
            Direction::Incoming => None,
        };
        of_inway.or(Some(Self::of_service(None)))
    }

    /// gRPC has its status in the trailers, or in the head of an answer without a body.
    pub(super) fn of_grpc_status(fields: &HeaderMap) -> Option<Self> {
        let status = fields.get(GRPC_STATUS)?.to_str().unwrap_or_default();
        let name = match status.parse::<usize>() {
            Ok(0) => return None,
            Ok(number) => GRPC_ERRORS.get(number - 1).copied(),
            Err(_) => None,
        };
        Some(Self::of_service(name.or(Some(GRPC_UNKNOWN))))
    }

    /// An Outway cannot see whether the fault lies on the way, in the Inway or behind it.
    pub(super) fn broke_off(direction: Direction) -> Self {
        Self {
            ending: Ending::BrokeOff,
            hop: match direction {
                Direction::Incoming => Hop::Service,
                Direction::Outgoing => Hop::Link,
            },
            error_code: None,
        }
    }

    /// Our Inway has ended an answer that was under way.
    pub(super) fn cut_off(refusal: &Refusal) -> Self {
        Self {
            ending: Ending::BrokeOff,
            hop: Hop::Inway,
            error_code: Some(refusal.code().as_str()),
        }
    }

    /// What is not even HTTP is refused without a code.
    pub(super) fn of_own_refusal(direction: Direction, code: Option<ErrorCode>) -> Self {
        let hop = match (code, direction) {
            (None | Some(ErrorCode::InvalidBody), _) => Hop::Client,
            (Some(ErrorCode::TransactionLogWriteError | ErrorCode::Unavailable), _) => {
                Hop::Database
            }
            (Some(ErrorCode::Unauthorized | ErrorCode::PdpUnavailable), _) => Hop::Pdp,
            (
                Some(
                    ErrorCode::ManagerUnreachable
                    | ErrorCode::AccessTokenRefused
                    | ErrorCode::AccessTokenUnusable,
                ),
                _,
            ) => Hop::Manager,
            (Some(ErrorCode::PeerSuspended), Direction::Outgoing) => Hop::Manager,
            (Some(ErrorCode::InwayUnreachable), _) => Hop::Link,
            (Some(ErrorCode::ResponseTimeout), Direction::Outgoing) => Hop::Inway,
            (Some(ErrorCode::ResponseTimeout | ErrorCode::ServiceUnreachable), _) => Hop::Service,
            (_, Direction::Incoming) => Hop::Inway,
            (_, Direction::Outgoing) => Hop::Outway,
        };

        Self {
            ending: Ending::Refused,
            hop,
            error_code: code.map(ErrorCode::as_str),
        }
    }

    /// `None` if an Inway would not answer so. A Service may pass on what an Outway of its own has told it.
    fn of_inways_refusal(response: &Response) -> Option<Self> {
        let text = response.headers().get(header::ERROR_CODE)?.to_str().ok()?;
        let code = ErrorCode::named(text).filter(|code| code.status() == response.status())?;

        let hop = match code {
            ErrorCode::UnknownGrantHash
            | ErrorCode::GrantHashMissing
            | ErrorCode::NoValidContract
            | ErrorCode::AccessTokenRefused
            | ErrorCode::AccessTokenUnusable
            | ErrorCode::InwayUnreachable => return None,
            ErrorCode::ServiceUnreachable | ErrorCode::ResponseTimeout => Hop::Service,
            // Also for its PDP and its database: those hops mean our own.
            _ => Hop::Inway,
        };
        Some(Self {
            ending: Ending::Refused,
            hop,
            error_code: Some(code.as_str()),
        })
    }

    fn of_service(error_code: Option<&'static str>) -> Self {
        Self {
            ending: Ending::Error,
            hop: Hop::Service,
            error_code,
        }
    }
}
