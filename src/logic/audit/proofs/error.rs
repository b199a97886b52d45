//! Why there is no proof.

use crate::adapters::store::StoreError;
use crate::logic::audit::error::SealError;

#[derive(Debug, thiserror::Error)]
pub(crate) enum ProofError {
    #[error(transparent)]
    Seal(#[from] SealError),
    #[error(
        "the older part of the log is not ready for proofs yet; `serve` prepares it in the background"
    )]
    NotIndexed,
    #[error("the stored rows do not lead to the signed checkpoint; see `kerfstok verify`")]
    Mismatch,
}

impl From<StoreError> for ProofError {
    fn from(error: StoreError) -> Self {
        Self::Seal(error.into())
    }
}
