//! Why a call to another Manager failed.

use http::StatusCode;

use crate::adapters::proxy::SendError;
use crate::standards::fsc::ErrorCode;

#[derive(Debug, Clone, thiserror::Error)]
pub(crate) enum ManagerError {
    #[error("{manager} cannot be reached: {error}")]
    Unreachable { manager: String, error: SendError },
    #[error("{manager} answered {status}: {explanation}")]
    Refused {
        manager: String,
        status: StatusCode,
        explanation: String,
    },
    #[error("{manager} gave an answer that is not usable: {problem}")]
    Unusable { manager: String, problem: String },
}

impl ManagerError {
    /// Whether the same request may well succeed later.
    pub(crate) fn is_transient(&self) -> bool {
        match self {
            Self::Unreachable { .. } => true,
            Self::Refused { status, .. } => is_transient_status(*status),
            Self::Unusable { .. } => false,
        }
    }

    /// Whether it has refused with this code of FSC.
    pub(crate) fn has_code(&self, code: ErrorCode) -> bool {
        matches!(self, Self::Refused { explanation, .. } if explanation.starts_with(code.as_str()))
    }

    /// Whether it has refused something because it has that already.
    pub(crate) fn says_it_exists(&self) -> bool {
        let Self::Refused {
            status,
            explanation,
            ..
        } = self
        else {
            return false;
        };
        *status == StatusCode::CONFLICT || explanation.to_lowercase().contains("already")
    }
}

fn is_transient_status(status: StatusCode) -> bool {
    match status {
        StatusCode::REQUEST_TIMEOUT | StatusCode::TOO_MANY_REQUESTS => true,
        StatusCode::NOT_IMPLEMENTED => false,
        _ => status >= StatusCode::INTERNAL_SERVER_ERROR,
    }
}
