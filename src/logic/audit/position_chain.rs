//! Seals what no leaf holds: where each row stands in its log, and which of our applications made a call.
//!
//! A leaf does not hold its position, so a tree fixes only the order of the rows. A row that is moved without passing
//! another would still slip under a reader's cursor. So the checkpoint over a whole log also has a hash of positions.
//! Other Peers get only the checkpoints of their own trees, so that hash can cover the applications too.

use serde::{Deserialize, Serialize};

use super::tree::{Hash, decode, encode};
use crate::standards::fsc::{ApplicationName, sha256};

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "Written", into = "Written")]
pub(crate) struct PositionChain {
    /// How many leaves come before the first that it covers. Release 0.1.0 sealed no positions.
    pub(super) from: u64,
    hash: Hash,
}

#[derive(Serialize, Deserialize)]
struct Written {
    from: u64,
    hash: String,
}

impl PositionChain {
    pub(super) fn starting_at(from: u64) -> Self {
        Self {
            from,
            hash: Hash::default(),
        }
    }

    /// The chain as it was before its first leaf.
    pub(super) fn at_start(self) -> Self {
        Self::starting_at(self.from)
    }

    /// `index` is that of the leaf, from 0.
    pub(super) fn push(
        &mut self,
        index: u64,
        position: i64,
        application: Option<&ApplicationName>,
    ) {
        // No row from before the chain has a name. One that was given a name later spoils the hash.
        if index < self.from && application.is_none() {
            return;
        }

        let mut bytes = [0; 40];
        bytes[..32].copy_from_slice(&self.hash);
        bytes[32..].copy_from_slice(&position.to_be_bytes());
        self.hash = match application {
            Some(name) => sha256(&[&bytes, name.as_str().as_bytes()].concat()),
            None => sha256(&bytes),
        };
    }

    /// Chains that start at different leaves, as after a restore, say nothing about each other.
    pub(super) fn contradicts(self, other: Self) -> bool {
        self.from == other.from && self.hash != other.hash
    }
}

impl From<PositionChain> for Written {
    fn from(chain: PositionChain) -> Self {
        Self {
            from: chain.from,
            hash: encode(&chain.hash),
        }
    }
}

impl TryFrom<Written> for PositionChain {
    type Error = &'static str;

    fn try_from(written: Written) -> Result<Self, Self::Error> {
        Ok(Self {
            from: written.from,
            hash: decode(&written.hash).ok_or("a hash is not valid")?,
        })
    }
}
