//! What a Peer signs about one tree.

use serde::{Deserialize, Serialize};

use super::position_chain::PositionChain;
use super::tree::Tree;
use crate::adapters::store::JournalMark;
use crate::pki::Certificate;
use crate::pki::jws::Jws;
use crate::standards::fsc::{self, GroupId, PeerId};

/// The `typ` of a checkpoint, which no token or contract signature has.
pub(super) const JWS_TYPE: &str = "kerfstok-checkpoint+jwt";
/// What the name of a Peer's tree starts with. Its Peer ID follows.
const PEER_TREE_PREFIX: &str = "peer:";
/// How far the clock of another replica or Peer may be ahead of ours without being wrong.
const MAX_CLOCK_SKEW_SECONDS: i64 = 300;

/// The payload of a signed checkpoint. docs/formats.md describes its format.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Checkpoint {
    /// The Peer that signed it.
    pub(crate) iss: PeerId,
    /// That Peer's Group.
    pub(crate) gid: GroupId,
    /// When it was signed, in Unix seconds.
    pub(crate) iat: i64,
    /// `records`, `decisions`, or `peer:` and a Peer ID.
    #[serde(rename = "tree")]
    pub(crate) name: String,
    #[serde(flatten)]
    pub(crate) tree: Tree,
    /// The position of the last leaf.
    pub(crate) position: i64,
    /// Only over a whole log.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) positions: Option<PositionChain>,
    /// Only over a whole log. With it, entries that are taken from the end of the journal show.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) journal: Option<JournalMark>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) cut: Option<Cut>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) restored: Option<Restore>,
}

/// The leaves that have been purged.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Cut {
    #[serde(flatten)]
    pub(crate) tree: Tree,
    /// The position of the last of them.
    pub(crate) position: i64,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) positions: Option<PositionChain>,
    /// The time of the youngest of them, in Unix seconds.
    pub(crate) newest: i64,
    pub(crate) purged_at: i64,
    pub(crate) retention: String,
}

/// The operator's declaration that the database was restored, so that history does not extend earlier checkpoints.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Restore {
    pub(crate) at: i64,
    pub(crate) reason: String,
}

/// A checkpoint from a file that was kept elsewhere.
#[cfg(feature = "cli")]
pub(crate) struct KeptCheckpoint<'a> {
    pub(super) jws: &'a str,
    pub(super) yields_to_restore: bool,
}

impl Checkpoint {
    /// The name of the tree over the records that `peer` may see.
    pub(super) fn tree_name_for(peer: &PeerId) -> String {
        format!("{PEER_TREE_PREFIX}{peer}")
    }

    /// The Peer whose tree has this name.
    pub(super) fn peer_of_tree(name: &str) -> Option<PeerId> {
        name.strip_prefix(PEER_TREE_PREFIX)?.parse().ok()
    }

    /// Reads a checkpoint without checking who signed it.
    pub(crate) fn claimed(jws: &str) -> Result<Self, String> {
        let jws = Jws::parse(jws).map_err(|error| error.to_string())?;
        if jws.kind() != Some(JWS_TYPE) {
            return Err("it is not a checkpoint".into());
        }
        serde_json::from_slice(jws.unverified_payload()).map_err(|error| error.to_string())
    }

    /// Reads a checkpoint and checks its signature.
    ///
    /// `trusted_signer` is given the thumbprint that the JWS names, and what the checkpoint claims. It returns the
    /// certificate with that thumbprint, or the reason why that may not sign this checkpoint.
    pub(super) fn verified(
        jws: &str,
        trusted_signer: impl FnOnce(&str, &Self) -> Result<Certificate, String>,
    ) -> Result<Self, String> {
        let checkpoint = Self::claimed(jws)?;
        let jws = Jws::parse(jws).map_err(|error| error.to_string())?;

        let signer = trusted_signer(jws.thumbprint(), &checkpoint)?;
        jws.verify(&signer).map_err(|error| error.to_string())?;
        Ok(checkpoint)
    }

    /// A good signature is not enough: a checkpoint of one tree must not pass for that of another.
    pub(super) fn require_subject(
        &self,
        signer: &PeerId,
        group: &GroupId,
        tree_name: &str,
    ) -> Result<(), String> {
        if self.iss == *signer && self.gid == *group && self.name == tree_name {
            Ok(())
        } else {
            Err("it is about another Peer, Group or tree".into())
        }
    }

    /// The tree over the purged leaves, from which a replay of the remaining rows starts.
    pub(crate) fn tree_at_cut(&self) -> Tree {
        match &self.cut {
            Some(cut) => cut.tree.clone(),
            None => Tree::default(),
        }
    }

    /// The position after which the rows still exist.
    pub(super) fn cut_position(&self) -> i64 {
        self.cut.as_ref().map_or(0, |cut| cut.position)
    }

    /// The chain over the positions of the purged leaves.
    pub(super) fn positions_at_cut(&self) -> Option<PositionChain> {
        let purged = self.cut.as_ref().and_then(|cut| cut.positions);
        purged.or(self.positions.map(PositionChain::at_start))
    }

    pub(super) fn purged_leaves(&self) -> u64 {
        self.cut.as_ref().map_or(0, |cut| cut.tree.size())
    }

    /// A restore that was declared after `earlier` had been signed.
    pub(super) fn restored_since(&self, earlier: &Self) -> Option<&Restore> {
        let restore = self.restored.as_ref()?;
        let is_later = restore.at >= earlier.iat || earlier.is_dated_ahead();
        (self.restored != earlier.restored && is_later).then_some(restore)
    }

    /// Whether it was signed by a clock that was wrong, so that its date says nothing.
    pub(super) fn is_dated_ahead(&self) -> bool {
        self.iat > fsc::now() + MAX_CLOCK_SKEW_SECONDS
    }
}
