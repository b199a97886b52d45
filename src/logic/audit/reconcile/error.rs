//! Why a reconciliation could not be finished.

use crate::adapters::peer_client::ManagerError;
use crate::adapters::store::StoreError;
use crate::logic::txlog::StreamError;
use crate::pki::jws::SigningFailed;

#[derive(Debug, thiserror::Error)]
pub(crate) enum ReconcileError {
    #[error(transparent)]
    Stream(#[from] StreamError),
    #[error(transparent)]
    Manager(#[from] ManagerError),
    #[error(transparent)]
    Store(#[from] StoreError),
    #[error("cannot use a temporary file: {0}")]
    Spool(#[from] std::io::Error),
    #[error("cannot write down what was found: {0}")]
    Json(#[from] serde_json::Error),
    #[error("cannot sign the place that this run has reached: {0}")]
    Signing(#[from] SigningFailed),
}

impl ReconcileError {
    /// Whether a Manager has answered, and will answer the same next time.
    pub(super) fn is_refusal(&self) -> bool {
        matches!(self, Self::Stream(StreamError::Remote(error)) if !error.is_transient())
    }
}
