//! A Merkle tree of RFC 6962, of which only the frontier is kept: the roots of its full subtrees.

use base64::prelude::{BASE64_URL_SAFE_NO_PAD, Engine};
use serde::{Deserialize, Serialize};

use crate::standards::fsc::sha256;

pub(crate) type Hash = [u8; 32];

/// The first byte of what is hashed, so that a leaf can never pass for a node.
pub(super) const LEAF_PREFIX: u8 = 0;
const NODE_PREFIX: u8 = 1;
/// From here on, other programs do not read a JSON number exactly.
const SIZE_LIMIT: u64 = 1 << 53;

/// Hashes are stored for each run of this many leaves. Fewer would take more disk, and more would make proofs slower.
pub(super) const BLOCK_LEAVES: u64 = 1024;

#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "Written", into = "Written")]
pub(crate) struct Tree {
    size: u64,
    /// One for each 1 bit of the size, the largest subtree first.
    frontier: Vec<Hash>,
}

/// A tree as it stands in a checkpoint.
#[derive(Serialize, Deserialize)]
struct Written {
    size: u64,
    root: String,
    frontier: Vec<String>,
}

impl Tree {
    pub(crate) fn size(&self) -> u64 {
        self.size
    }

    /// `None` unless there is one hash for each 1 bit of the size.
    pub(super) fn with_frontier(size: u64, frontier: Vec<Hash>) -> Option<Self> {
        let fits = size < SIZE_LIMIT && frontier.len() == size.count_ones() as usize;
        fits.then_some(Self { size, frontier })
    }

    pub(super) fn frontier(&self) -> &[Hash] {
        &self.frontier
    }

    /// This is like adding one to the size in binary. Each trailing 1 bit is a full subtree that is joined with the
    /// new one, and the result is carried to the next.
    ///
    /// Gives the roots of the subtrees of a block or more that this leaf completes, the smallest first.
    pub(crate) fn push(&mut self, leaf: Hash) -> Vec<Hash> {
        let first_joined = self.frontier.len() - self.size.trailing_ones() as usize;

        let mut completed = Vec::new();
        let mut subtree = leaf;
        for (level, left) in (1..).zip(self.frontier.drain(first_joined..).rev()) {
            subtree = node(&left, &subtree);
            if level >= BLOCK_LEAVES.ilog2() {
                completed.push(subtree);
            }
        }

        self.frontier.push(subtree);
        self.size += 1;
        completed
    }

    pub(crate) fn root(&self) -> Hash {
        let Some((smallest, larger)) = self.frontier.split_last() else {
            return sha256(&[]);
        };

        let mut root = *smallest;
        for left in larger.iter().rev() {
            root = node(left, &root);
        }
        root
    }
}

pub(super) fn node(left: &Hash, right: &Hash) -> Hash {
    let mut bytes = [0; 65];
    bytes[0] = NODE_PREFIX;
    bytes[1..33].copy_from_slice(left);
    bytes[33..].copy_from_slice(right);
    sha256(&bytes)
}

impl From<Tree> for Written {
    fn from(tree: Tree) -> Self {
        Self {
            size: tree.size,
            root: encode(&tree.root()),
            frontier: tree.frontier.iter().map(encode).collect(),
        }
    }
}

impl TryFrom<Written> for Tree {
    type Error = &'static str;

    fn try_from(written: Written) -> Result<Self, Self::Error> {
        let mut frontier = Vec::new();
        for hash in &written.frontier {
            frontier.push(decode(hash).ok_or("a hash is not valid")?);
        }

        let tree = Self::with_frontier(written.size, frontier);
        tree.filter(|tree| decode(&written.root) == Some(tree.root()))
            .ok_or("size, frontier and root disagree")
    }
}

pub(super) fn encode(hash: &Hash) -> String {
    BASE64_URL_SAFE_NO_PAD.encode(hash)
}

pub(super) fn decode(text: &str) -> Option<Hash> {
    let bytes = BASE64_URL_SAFE_NO_PAD.decode(text).ok()?;
    bytes.try_into().ok()
}

#[cfg(test)]
mod tests {
    use ct_merkle::mem_backed_tree::MemoryBackedTree;
    use proptest::collection::vec;
    use proptest::prelude::*;
    use proptest::test_runner::{Config, RngSeed};

    use super::*;

    proptest! {
        #![proptest_config(Config { rng_seed: RngSeed::Fixed(1), failure_persistence: None, cases: 24, ..Config::default() })]

        #[test]
        fn every_root_agrees_with_an_independent_implementation(leaves in vec(vec(any::<u8>(), 0..20), 0..140)) {
            let mut ours = Tree::default();
            let mut theirs = MemoryBackedTree::<sha2::Sha256, Vec<u8>>::new();
            prop_assert_eq!(ours.root().to_vec(), theirs.root().as_bytes().to_vec());

            for leaf in leaves {
                ours.push(sha256(&[&[0], &leaf[..]].concat()));
                theirs.push(leaf);

                // Going on from what was written down must make no difference.
                ours = serde_json::from_value(serde_json::to_value(ours).unwrap()).unwrap();
                prop_assert_eq!(ours.root().to_vec(), theirs.root().as_bytes().to_vec());
            }
        }
    }
}
