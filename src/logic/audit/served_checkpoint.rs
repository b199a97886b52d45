//! A Peer's checkpoint as that Peer gets it: with its positions rounded down to whole seconds.
//!
//! Two exact positions can tell how many records of other Peers lie between them. Only our own sealer, verifier, purger
//! and prover need those, and they read the stored checkpoint.

use std::sync::Arc;

use quick_cache::sync::Cache;
use serde::Serialize;

use super::checkpoint::{Checkpoint, JWS_TYPE};
use super::error::SealError;
use super::signer::CheckpointSigner;
use crate::standards::fsc::{self, PeerId};

const POSITIONS_PER_SECOND: i64 = 1_000_000;
/// How many signatures are kept, so that a Peer that asks again costs no new one.
const MAX_REMEMBERED: usize = 1024;

/// Cheap to clone.
#[derive(Clone)]
pub(crate) struct ServedCheckpoints {
    signer: CheckpointSigner,
    /// By the hash of the exact JWS.
    signed: Arc<Cache<[u8; 32], String>>,
}

#[derive(Serialize)]
struct Rounded {
    #[serde(flatten)]
    checkpoint: Checkpoint,
    /// Keeps it from being put in the database in place of the exact one.
    rounded: bool,
}

impl ServedCheckpoints {
    pub(super) fn new(signer: CheckpointSigner) -> Self {
        Self {
            signer,
            signed: Arc::new(Cache::new(MAX_REMEMBERED)),
        }
    }

    pub(super) async fn latest_for(&self, peer: &PeerId) -> Result<String, SealError> {
        let exact = self.signer.checkpoint_for(peer).await?;
        self.rounded(peer, exact).await
    }

    /// `exact` is what [`CheckpointSigner::checkpoint_for`] gave for `peer`.
    pub(super) async fn rounded(&self, peer: &PeerId, exact: String) -> Result<String, SealError> {
        let key = fsc::sha256(exact.as_bytes());
        if let Some(jws) = self.signed.get(&key) {
            return Ok(jws);
        }

        // What release 0.1.0 may have given out is no secret, and stays the same to the byte.
        let known_through = self.signer.store().cursor_key().await?.plain_through;
        if Checkpoint::claimed(&exact).is_ok_and(|claimed| claimed.position <= known_through) {
            return Ok(exact);
        }

        let tree_name = Checkpoint::tree_name_for(peer);
        let mut checkpoint = match self.signer.open(&exact, &tree_name).await {
            Ok(checkpoint) => checkpoint,
            // A new signature would vouch for it. As it is, the other Peer can see that it is forged.
            Err(SealError::Tampered(_)) => return Ok(exact),
            Err(error) => return Err(error),
        };

        checkpoint.position = round(checkpoint.position, known_through);
        if let Some(cut) = &mut checkpoint.cut {
            cut.position = round(cut.position, known_through);
        }
        let rounded = Rounded {
            checkpoint,
            rounded: true,
        };

        let jws = self.signer.sign_as(JWS_TYPE, &rounded)?;
        self.signed.insert(key, jws.clone());
        Ok(jws)
    }
}

/// A later position never comes out before an earlier one.
fn round(position: i64, known_through: i64) -> i64 {
    let whole_second = position - position % POSITIONS_PER_SECOND;
    whole_second.max(position.min(known_through))
}
