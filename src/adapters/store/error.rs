//! What can go wrong in the store, and how much of it a caller is told.

use std::time::Duration;

use crate::standards::fsc::{ErrorCode, InvalidValue, Parameters, Refusal};
use crate::support::text::with_causes;

pub(super) const GRANT_ADVICE: &str =
    "run `kerfstok migrate --grant-to ROLE` as the owner of the tables";

const POOLER_ADVICE: &str = "the connection pooler does not keep prepared statements. In PgBouncer 1.21 or \
    later, set max_prepared_statements = 200; in an earlier one, set pool_mode = session";

/// Why the log could not be opened, written or read.
#[derive(Debug, Clone, thiserror::Error)]
pub(crate) enum StoreError {
    /// The settings, the database's own settings or its schema are not usable. The text says what to change.
    #[error("{0}")]
    Setup(String),
    /// The database is down, or refused.
    #[error("the database failed: {0}")]
    Failed(String),
    /// The database did not answer in time. A write may or may not have been committed.
    #[error("the database did not answer within {0:?}")]
    Timeout(Duration),
    /// Too many writes are waiting.
    #[error("the write queue is at its limit of {0}")]
    QueueFull(String),
    /// A value is not one that Kerfstok stores.
    #[error("invalid data: {0}")]
    InvalidData(String),
    /// The fault of whoever asks for the page.
    #[error(
        "this log does not know that cursor; use the next_cursor of one of its pages, or start without a cursor"
    )]
    UnknownCursor,
}

impl StoreError {
    /// Whether the same work may well succeed later.
    pub(crate) fn is_transient(&self) -> bool {
        matches!(
            self,
            Self::Failed(_) | Self::Timeout(_) | Self::QueueFull(_)
        )
    }

    /// What a caller is told. The database's own words may name hosts and tables, so they go to our log only.
    pub(crate) fn refusal(self, code: ErrorCode) -> Refusal {
        let is_about_a_record = code == ErrorCode::TransactionLogWriteError;
        let outcome = if is_about_a_record {
            "the transaction log could not be written"
        } else {
            "the request could not be served"
        };

        match self {
            Self::Timeout(_) => {
                let settings = if is_about_a_record {
                    "`database.write_timeout`"
                } else {
                    "`database.read_timeout` or `database.write_timeout`"
                };
                Refusal::new(code, format!("{outcome}: {self} ({settings})"))
            }
            Self::UnknownCursor => Parameters::invalid("cursor", self),
            Self::QueueFull(_) => Refusal::new(code, format!("{outcome}: {self}")),
            Self::Setup(_) | Self::Failed(_) | Self::InvalidData(_) => {
                let message = format!("{outcome}: the database is not available");
                Refusal::new(code, message).because(self)
            }
        }
    }

    pub(super) fn invalid(reason: impl std::fmt::Display) -> Self {
        Self::InvalidData(reason.to_string())
    }
}

impl From<diesel::result::Error> for StoreError {
    fn from(error: diesel::result::Error) -> Self {
        let message = with_causes(&error);

        // Diesel does not pass on the database's error code, so only the text tells these faults apart.
        if matches!(error, diesel::result::Error::DeserializationError(_)) {
            Self::InvalidData(message)
        } else if message.contains("prepared statement \"") {
            Self::Setup(POOLER_ADVICE.to_owned())
        } else if message.contains("permission denied for table") {
            Self::Failed(format!("{message}; {GRANT_ADVICE}"))
        } else {
            Self::Failed(message)
        }
    }
}

impl From<InvalidValue> for StoreError {
    fn from(error: InvalidValue) -> Self {
        Self::invalid(error)
    }
}

impl From<StoreError> for Refusal {
    fn from(error: StoreError) -> Self {
        error.refusal(ErrorCode::Unavailable)
    }
}

/// Drops `work` and gives [`StoreError::Timeout`] if it takes longer than `limit`.
pub(crate) async fn within<T>(
    limit: Duration,
    work: impl Future<Output = Result<T, StoreError>>,
) -> Result<T, StoreError> {
    match tokio::time::timeout(limit, work).await {
        Ok(outcome) => outcome,
        Err(_) => Err(StoreError::Timeout(limit)),
    }
}
