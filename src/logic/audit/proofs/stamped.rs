//! Moves proofs from the latest checkpoint to the earliest one with a time stamp, which dates the rows most closely.

use base64::prelude::{BASE64_STANDARD, Engine};

use super::error::ProofError;
use super::proved::Inclusion;
use super::signed_tree::SignedTree;
use crate::adapters::store::{LeafSource, Store};
use crate::logic::audit::checkpoint::Checkpoint;
use crate::logic::audit::error::SealError;

pub(super) struct Stamped {
    pub(super) checkpoint: String,
    /// In base64.
    pub(super) time_stamp: String,
}

/// `None` if no stamped checkpoint covers them all. The `inclusions` are then of no further use.
pub(super) async fn move_to_stamp(
    store: &Store,
    source: LeafSource<'_>,
    latest: &str,
    inclusions: Vec<&mut Inclusion>,
) -> Option<Stamped> {
    let moved = try_to_move(store, source, latest, inclusions).await;
    moved.unwrap_or_else(|error| {
        tracing::warn!("a proof goes without its time stamp: {error}");
        None
    })
}

async fn try_to_move(
    store: &Store,
    source: LeafSource<'_>,
    latest: &str,
    inclusions: Vec<&mut Inclusion>,
) -> Result<Option<Stamped>, ProofError> {
    let latest = Checkpoint::claimed(latest).map_err(SealError::Tampered)?;
    let Some(last_index) = inclusions.iter().map(|inclusion| inclusion.index).max() else {
        return Ok(None);
    };
    let Some(stamped) = store
        .first_time_stamp_beyond(&latest.name, last_index)
        .await?
    else {
        return Ok(None);
    };

    // Which rows still exist is for the latest checkpoint to say.
    let mut earlier = Checkpoint::claimed(&stamped.jws).map_err(SealError::Tampered)?;
    earlier.cut = latest.cut;
    let mut tree = SignedTree::new(store, source, earlier);

    for inclusion in inclusions {
        let leaf = tree.leaf_with_index(inclusion.index).await?;
        *inclusion = tree.inclusion(&leaf.ok_or(ProofError::Mismatch)?).await?;
    }
    Ok(Some(Stamped {
        checkpoint: stamped.jws,
        time_stamp: BASE64_STANDARD.encode(stamped.token),
    }))
}
