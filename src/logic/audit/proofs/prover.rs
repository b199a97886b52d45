//! Makes proofs from our own logs, each under the latest checkpoint of its tree.

use super::error::ProofError;
#[cfg(feature = "cli")]
use super::proved::ProvedDecisions;
use super::proved::{Consistency, ProvedRecord, ProvedRecords};
use super::signed_tree::{Leaf, SignedTree};
use super::stamped::move_to_stamp;
use crate::adapters::store::LeafSource;
#[cfg(feature = "cli")]
use crate::adapters::store::Log;
use crate::logic::audit::checkpoint::Checkpoint;
use crate::logic::audit::error::SealError;
use crate::logic::audit::signer::CheckpointSigner;
use crate::standards::fsc::{PeerId, TransactionId};

/// The most records in one answer. A client can repeat a Transaction ID without end.
pub(crate) const MAX_PROVED_RECORDS: usize = 16;

/// Cheap to clone.
#[derive(Clone)]
pub(crate) struct Prover {
    signer: CheckpointSigner,
}

#[derive(Clone, Copy)]
enum Wanted {
    Transaction(TransactionId),
    Index(u64),
}

impl Prover {
    pub(crate) fn new(signer: CheckpointSigner) -> Self {
        Self { signer }
    }

    /// The records of a transaction, in the tree of what `peer` may see.
    pub(crate) async fn transaction(
        &self,
        peer: &PeerId,
        id: TransactionId,
    ) -> Result<ProvedRecords, ProofError> {
        once_more_on_mismatch(|| self.records(peer, Wanted::Transaction(id))).await
    }

    /// The record that is this leaf of that tree. There is none if it has been purged, or is not sealed yet.
    pub(crate) async fn leaf(
        &self,
        peer: &PeerId,
        index: u64,
    ) -> Result<ProvedRecords, ProofError> {
        once_more_on_mismatch(|| self.records(peer, Wanted::Index(index))).await
    }

    /// That the tree of `peer` extends what it was at the size `earlier`.
    pub(crate) async fn consistency(
        &self,
        peer: &PeerId,
        earlier: u64,
    ) -> Result<Consistency, ProofError> {
        once_more_on_mismatch(move || async move {
            let checkpoint = self.signer.checkpoint_for(peer).await?;
            let mut tree = self.tree(LeafSource::RecordsOf(peer), &checkpoint)?;
            let path = tree.consistency(earlier).await?;
            Ok(Consistency { checkpoint, path })
        })
        .await
    }

    /// The decisions at these positions. `None` while no decision has been sealed.
    #[cfg(feature = "cli")]
    pub(crate) async fn decisions(
        &self,
        positions: &[i64],
    ) -> Result<Option<ProvedDecisions>, ProofError> {
        once_more_on_mismatch(move || async move {
            let Some(latest) = self.signer.latest(Log::Decisions).await? else {
                return Ok(None);
            };
            let mut tree = self.tree(LeafSource::Decisions, &latest.jws)?;

            let mut inclusions = Vec::new();
            for &position in positions {
                inclusions.push(match tree.leaf_at(position).await? {
                    Some(leaf) => Some(tree.inclusion(&leaf).await?),
                    None => None,
                });
            }
            Ok(Some(ProvedDecisions {
                checkpoint: latest.jws,
                time_stamp: None,
                inclusions,
            }))
        })
        .await
    }

    /// The same records under the earliest checkpoint with a time stamp, if one covers them all.
    pub(crate) async fn stamped_records(
        &self,
        peer: &PeerId,
        latest: &ProvedRecords,
    ) -> Option<ProvedRecords> {
        let mut proved = latest.clone();
        let inclusions = proved
            .records
            .iter_mut()
            .map(|record| &mut record.inclusion)
            .collect();
        let source = LeafSource::RecordsOf(peer);
        let stamped =
            move_to_stamp(self.signer.store(), source, &latest.checkpoint, inclusions).await?;

        proved.checkpoint = stamped.checkpoint;
        proved.time_stamp = Some(stamped.time_stamp);
        Some(proved)
    }

    #[cfg(feature = "cli")]
    pub(crate) async fn stamped_decisions(
        &self,
        latest: &ProvedDecisions,
    ) -> Option<ProvedDecisions> {
        let mut proved = latest.clone();
        let inclusions = proved.inclusions.iter_mut().flatten().collect();
        let source = LeafSource::Decisions;
        let stamped =
            move_to_stamp(self.signer.store(), source, &latest.checkpoint, inclusions).await?;

        proved.checkpoint = stamped.checkpoint;
        proved.time_stamp = Some(stamped.time_stamp);
        Some(proved)
    }

    async fn records(&self, peer: &PeerId, wanted: Wanted) -> Result<ProvedRecords, ProofError> {
        let checkpoint = self.signer.checkpoint_for(peer).await?;
        let mut tree = self.tree(LeafSource::RecordsOf(peer), &checkpoint)?;
        let mut proved = ProvedRecords {
            checkpoint,
            records: Vec::new(),
            unsealed: 0,
            left_out: 0,
            time_stamp: None,
        };

        match wanted {
            Wanted::Index(index) => {
                let leaf = tree.leaf_with_index(index).await?;
                proved.records.extend(prove(&mut tree, leaf).await?);
            }
            Wanted::Transaction(id) => {
                for position in tree.store.positions_of_transaction(peer, id).await? {
                    if position > tree.checkpoint.position {
                        proved.unsealed += 1;
                    } else if proved.records.len() == MAX_PROVED_RECORDS {
                        proved.left_out += 1;
                    } else {
                        let leaf = tree.leaf_at(position).await?;
                        proved.records.extend(prove(&mut tree, leaf).await?);
                    }
                }
            }
        }
        Ok(proved)
    }

    /// Whoever gets the proof checks the signature.
    fn tree<'a>(&'a self, source: LeafSource<'a>, jws: &str) -> Result<SignedTree<'a>, SealError> {
        let checkpoint = Checkpoint::claimed(jws).map_err(SealError::Tampered)?;
        Ok(SignedTree::new(self.signer.store(), source, checkpoint))
    }
}

async fn prove(
    tree: &mut SignedTree<'_>,
    leaf: Option<Leaf>,
) -> Result<Option<ProvedRecord>, ProofError> {
    let Some(leaf) = leaf else {
        return Ok(None);
    };

    Ok(Some(ProvedRecord {
        inclusion: tree.inclusion(&leaf).await?,
        record: serde_json::json!(leaf.record),
    }))
}

/// A purge may take rows away between the reading of a checkpoint and that of its leaves.
async fn once_more_on_mismatch<T, Proving>(attempt: impl Fn() -> Proving) -> Result<T, ProofError>
where
    Proving: Future<Output = Result<T, ProofError>>,
{
    match attempt().await {
        Err(ProofError::Mismatch | ProofError::NotIndexed) => attempt().await,
        outcome => outcome,
    }
}
