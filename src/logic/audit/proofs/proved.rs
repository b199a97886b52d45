//! Proofs with the checkpoint that they lead to, as a Manager serves them.

use serde::{Deserialize, Serialize};
use serde_json::Value;
use utoipa::ToSchema;

use super::paths::Path;
#[cfg(feature = "cli")]
use crate::logic::audit::tree::{Hash, LEAF_PREFIX, Tree};
use crate::standards::fsc::LogRecord;
#[cfg(feature = "cli")]
use crate::standards::fsc::sha256;
use crate::support::free_json;

/// Records of one Peer's tree.
#[derive(Debug, Clone, Serialize, Deserialize, ToSchema)]
pub(crate) struct ProvedRecords {
    /// A compact JWS: the checkpoint to whose root each proof leads.
    pub(crate) checkpoint: String,
    /// The oldest first.
    pub(crate) records: Vec<ProvedRecord>,
    /// How many further records were asked for that the checkpoint does not cover yet.
    pub(crate) unsealed: u64,
    /// How many further sealed records were asked for that do not fit in one answer.
    pub(crate) left_out: u64,
    /// An RFC 3161 token over the checkpoint, in base64. Only in answer to `stamped`, and only if there is one.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) time_stamp: Option<String>,
}

#[derive(Debug, Clone, Serialize, Deserialize, ToSchema)]
pub(crate) struct ProvedRecord {
    /// Not parsed any further, for the leaf covers every member.
    #[schema(value_type = LogRecord)]
    #[serde(deserialize_with = "free_json::lenient")]
    pub(crate) record: Value,
    pub(crate) inclusion: Inclusion,
}

/// The proof that one leaf is in a tree.
#[derive(Debug, Clone, Serialize, Deserialize, ToSchema)]
pub(crate) struct Inclusion {
    /// The leaf's number, from 0.
    pub(crate) index: u64,
    pub(crate) path: Path,
}

/// The proof that a tree extends an earlier one.
#[derive(Debug, Serialize, Deserialize, ToSchema)]
pub(crate) struct Consistency {
    /// A compact JWS: the checkpoint of the later tree.
    pub(crate) checkpoint: String,
    /// `null` if the earlier size is beyond the checkpoint's, or before its cut.
    pub(crate) path: Option<Path>,
}

#[cfg(feature = "cli")]
#[derive(Clone)]
pub(crate) struct ProvedDecisions {
    pub(crate) checkpoint: String,
    pub(crate) time_stamp: Option<String>,
    /// For each position that was asked for. `None` if it is not sealed yet, or has been purged.
    pub(crate) inclusions: Vec<Option<Inclusion>>,
}

#[cfg(feature = "cli")]
impl ProvedRecord {
    pub(crate) fn is_in(&self, tree: &Tree) -> bool {
        let canonical = serde_json_canonicalizer::to_vec(&self.record);
        canonical.is_ok_and(|bytes| self.inclusion.proves(&bytes, tree))
    }
}

#[cfg(feature = "cli")]
impl Inclusion {
    /// `leaf` is a record's canonical JSON, or a decision's stored text.
    pub(crate) fn proves(&self, leaf: &[u8], tree: &Tree) -> bool {
        self.path
            .proves_inclusion(leaf_hash(leaf), self.index, tree)
    }
}

#[cfg(feature = "cli")]
pub(crate) fn leaf_hash(bytes: &[u8]) -> Hash {
    sha256(&[&[LEAF_PREFIX], bytes].concat())
}
