//! Why there is no evidence of a call.

use super::call::Call;
use crate::adapters::store::StoreError;
use crate::logic::audit::proofs::ProofError;
use crate::standards::fsc::{ErrorCode, Refusal};
use crate::support::text::printable;

/// The most calls that a message lists.
const MAX_LISTED_CALLS: usize = 20;

#[derive(Debug, thiserror::Error)]
pub(crate) enum CollectError {
    /// It holds what the Managers that were asked had to say.
    #[error(
        "no record of such a call was found: it may have been purged, and a delegator must name a Peer that acted for it{}",
        listed(.0)
    )]
    NotFound(Vec<String>),
    #[error("this ID was used for several calls; choose one by a Peer or by its grant{}", listed(.0))]
    Ambiguous(Vec<Call>),
    #[error("the call is not sealed yet; `serve` seals every `seal.interval`")]
    NotSealed,
    #[error("our own record cannot be proved: {0}")]
    Unprovable(String),
    #[error(transparent)]
    Proof(#[from] ProofError),
    #[error(transparent)]
    Store(#[from] StoreError),
}

fn listed(items: &[impl ToString]) -> String {
    let shown = items.iter().take(MAX_LISTED_CALLS);
    shown
        .map(|item| format!("\n  {}", printable(&item.to_string())))
        .collect()
}

impl From<CollectError> for Refusal {
    fn from(error: CollectError) -> Self {
        let code = match error {
            CollectError::Store(error) => return error.into(),
            CollectError::NotFound(_) => ErrorCode::NotFound,
            CollectError::Ambiguous(_) => ErrorCode::InvalidParameter,
            _ => ErrorCode::Unavailable,
        };
        Self::new(code, error.to_string().replace("\n  ", "; "))
    }
}
