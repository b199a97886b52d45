//! Asks another Peer's Manager for proofs in our tree there. Whoever asks checks the checkpoint, and then the proofs.

use super::proved::ProvedRecords;
use crate::adapters::peer_client::{ManagerClient, ManagerError};
use crate::standards::fsc::TransactionId;

/// Each answer is `None` if the Manager serves no proofs: it is other software, or Kerfstok 0.1.0.
pub(crate) struct RemoteProver<'a>(pub(crate) &'a ManagerClient);

impl RemoteProver<'_> {
    pub(crate) async fn transaction(
        &self,
        id: TransactionId,
    ) -> Result<Option<ProvedRecords>, ManagerError> {
        self.0
            .get_addition(&format!("/logs/proof?transaction_id={id}"))
            .await
    }

    /// Under the earliest checkpoint with a time stamp, or else under the latest.
    pub(crate) async fn stamped_transaction(
        &self,
        id: TransactionId,
    ) -> Result<Option<ProvedRecords>, ManagerError> {
        self.0
            .get_addition(&format!("/logs/proof?transaction_id={id}&stamped=true"))
            .await
    }

    pub(crate) async fn leaf(&self, index: u64) -> Result<Option<ProvedRecords>, ManagerError> {
        self.0
            .get_addition(&format!("/logs/proof?index={index}"))
            .await
    }
}
