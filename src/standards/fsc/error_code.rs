//! Every error code, with its HTTP status.

use http::StatusCode;

/// Defines [`ErrorCode`] from lines of the form `Variant = HTTP_STATUS "TEXT_AS_SENT"`.
macro_rules! error_codes {
    ($($name:ident = $status:ident $text:literal,)*) => {
        /// The value of `Fsc-Error-Code`: the kind of a [`Refusal`](crate::Refusal), for programs to act on.
        ///
        /// Each has one HTTP status. Some are prescribed by FSC, and the others are for cases that no standard names.
        /// `docs/errors.md` says which are which, and when each is sent.
        #[derive(Debug, Clone, Copy, PartialEq, Eq)]
        #[non_exhaustive]
        pub enum ErrorCode {
            $(
                #[doc = concat!("`", $text, "`")]
                $name,
            )*
        }

        impl ErrorCode {
            const ALL: &[Self] = &[$(Self::$name),*];

            /// The code that is sent as this text.
            pub(crate) fn named(text: &str) -> Option<Self> {
                Self::ALL.iter().copied().find(|code| code.as_str() == text)
            }

            /// The code as it is sent.
            pub fn as_str(self) -> &'static str {
                match self {
                    $(Self::$name => $text,)*
                }
            }

            /// The HTTP status that goes with it.
            pub fn status(self) -> StatusCode {
                match self {
                    $(Self::$name => StatusCode::$status,)*
                }
            }
        }
    };
}

error_codes! {
    // FSC Logging.
    TransactionLogWriteError = INTERNAL_SERVER_ERROR "TRANSACTION_LOG_WRITE_ERROR",
    InvalidLogRecordId = BAD_REQUEST "INVALID_LOG_RECORD_ID",
    MissingLogRecordId = BAD_REQUEST "MISSING_LOG_RECORD_ID",

    // FSC Core.
    AccessTokenMissing = UNAUTHORIZED "ERROR_CODE_ACCESS_TOKEN_MISSING",
    AccessTokenInvalid = UNAUTHORIZED "ERROR_CODE_ACCESS_TOKEN_INVALID",
    AccessTokenExpired = UNAUTHORIZED "ERROR_CODE_ACCESS_TOKEN_EXPIRED",
    WrongGroupIdInToken = FORBIDDEN "ERROR_CODE_WRONG_GROUP_ID_IN_TOKEN",
    ServiceNotFound = NOT_FOUND "ERROR_CODE_SERVICE_NOT_FOUND",
    ServiceUnreachable = BAD_GATEWAY "ERROR_CODE_SERVICE_UNREACHABLE",
    MethodUnsupported = METHOD_NOT_ALLOWED "ERROR_CODE_METHOD_UNSUPPORTED",
    PeerCertificateVerificationFailed = BAD_REQUEST "ERROR_CODE_PEER_CERTIFICATE_VERIFICATION_FAILED",
    IncorrectGroupId = UNPROCESSABLE_ENTITY "ERROR_CODE_INCORRECT_GROUP_ID",
    PeerNotPartOfContract = UNPROCESSABLE_ENTITY "ERROR_CODE_PEER_NOT_PART_OF_CONTRACT",
    SignatureContentHashMismatch = UNPROCESSABLE_ENTITY "ERROR_CODE_SIGNATURE_CONTRACT_CONTENT_HASH_MISMATCH",
    PeerIdSignatureMismatch = UNPROCESSABLE_ENTITY "ERROR_CODE_PEER_ID_SIGNATURE_MISMATCH",
    SignatureVerificationFailed = UNPROCESSABLE_ENTITY "ERROR_CODE_SIGNATURE_VERIFICATION_FAILED",
    GrantCombinationNotAllowed = UNPROCESSABLE_ENTITY "ERROR_CODE_GRANT_COMBINATION_NOT_ALLOWED",
    UrlPathContentHashMismatch = UNPROCESSABLE_ENTITY "ERROR_CODE_URL_PATH_CONTENT_HASH_MISMATCH",
    UnknownHashAlgorithm = UNPROCESSABLE_ENTITY "ERROR_CODE_UNKNOWN_HASH_ALGORITHM_HASH",
    UnknownAlgorithmSignature = UNPROCESSABLE_ENTITY "ERROR_CODE_UNKNOWN_ALGORITHM_SIGNATURE",
    UnknownFscVersion = UNPROCESSABLE_ENTITY "ERROR_CODE_UNKNOWN_FSC_VERSION",
    IncorrectPublicKeyThumbprint = UNPROCESSABLE_ENTITY "ERROR_CODE_INCORRECT_PUBLIC_KEY_THUMBPRINT",

    // As OpenFSC names them.
    UnknownGrantHash = BAD_REQUEST "UNKNOWN_GRANT_HASH_IN_HEADER",
    Unauthorized = UNAUTHORIZED "UNAUTHORIZED",

    // Cases that no standard names.
    InvalidContract = UNPROCESSABLE_ENTITY "ERROR_CODE_INVALID_CONTRACT",
    TooManyContracts = UNPROCESSABLE_ENTITY "ERROR_CODE_TOO_MANY_CONTRACTS",
    ContractStateConflict = CONFLICT "ERROR_CODE_CONTRACT_STATE_CONFLICT",
    NoValidContract = FORBIDDEN "ERROR_CODE_NO_VALID_CONTRACT",
    ApplicationUnknown = FORBIDDEN "ERROR_CODE_APPLICATION_UNKNOWN",
    ApplicationNotAllowed = FORBIDDEN "ERROR_CODE_APPLICATION_NOT_ALLOWED",
    PeerSuspended = FORBIDDEN "ERROR_CODE_PEER_SUSPENDED",
    RateLimited = TOO_MANY_REQUESTS "ERROR_CODE_RATE_LIMITED",
    PdpUnavailable = BAD_GATEWAY "ERROR_CODE_PDP_UNAVAILABLE",
    Unauthenticated = UNAUTHORIZED "ERROR_CODE_UNAUTHENTICATED",
    ScopeMissing = FORBIDDEN "ERROR_CODE_SCOPE_MISSING",
    CsrfTokenInvalid = FORBIDDEN "ERROR_CODE_CSRF_TOKEN_INVALID",
    UnsupportedMediaType = UNSUPPORTED_MEDIA_TYPE "ERROR_CODE_UNSUPPORTED_MEDIA_TYPE",
    GrantHashMissing = BAD_REQUEST "ERROR_CODE_GRANT_HASH_MISSING",
    AccessTokenRefused = FORBIDDEN "ERROR_CODE_ACCESS_TOKEN_REFUSED",
    AccessTokenUnusable = BAD_GATEWAY "ERROR_CODE_ACCESS_TOKEN_UNUSABLE",
    ManagerUnreachable = BAD_GATEWAY "ERROR_CODE_MANAGER_UNREACHABLE",
    InwayUnreachable = BAD_GATEWAY "ERROR_CODE_INWAY_UNREACHABLE",
    ResponseTimeout = GATEWAY_TIMEOUT "ERROR_CODE_RESPONSE_TIMEOUT",
    WebSocketNotAllowed = FORBIDDEN "ERROR_CODE_WEBSOCKET_NOT_ALLOWED",
    InvalidPath = BAD_REQUEST "ERROR_CODE_INVALID_PATH",
    InvalidParameter = BAD_REQUEST "ERROR_CODE_INVALID_PARAMETER",
    InvalidBody = BAD_REQUEST "ERROR_CODE_INVALID_BODY",
    NotFound = NOT_FOUND "ERROR_CODE_NOT_FOUND",
    BodyTooLarge = PAYLOAD_TOO_LARGE "ERROR_CODE_BODY_TOO_LARGE",
    HeadersTooLarge = REQUEST_HEADER_FIELDS_TOO_LARGE "ERROR_CODE_HEADERS_TOO_LARGE",
    TooManyConnections = SERVICE_UNAVAILABLE "ERROR_CODE_TOO_MANY_CONNECTIONS",
    Unavailable = SERVICE_UNAVAILABLE "ERROR_CODE_UNAVAILABLE",
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_code_is_in_the_manual_with_its_status() {
        let manual = include_str!("../../../docs/errors.md");
        for code in ErrorCode::ALL {
            let row = format!("| `{}` | {} |", code.as_str(), code.status().as_u16());
            assert!(manual.contains(&row), "docs/errors.md lacks {row}");
        }
    }
}
