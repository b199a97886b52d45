//! Which subtrees a proof consists of, and how it is checked (RFC 6962, section 2.1).

use std::ops::Range;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::logic::audit::tree::{self, Hash, Tree, node};

/// The leaves under one node.
pub(super) type Leaves = Range<u64>;

/// The hashes of a proof, from the leaves up. Each is SHA-256 in unpadded base64url.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(try_from = "Vec<String>", into = "Vec<String>")]
#[schema(value_type = Vec<String>)]
pub(crate) struct Path(pub(super) Vec<Hash>);

impl Path {
    /// Whether `leaf` has this `index` in `tree`.
    pub(crate) fn proves_inclusion(&self, leaf: Hash, index: u64, tree: &Tree) -> bool {
        let siblings = for_inclusion(index, tree.size());
        if index >= tree.size() || siblings.len() != self.0.len() {
            return false;
        }

        let mut root = leaf;
        for (sibling, hash) in siblings.iter().zip(&self.0) {
            root = if sibling.start > index {
                node(&root, hash)
            } else {
                node(hash, &root)
            };
        }
        root == tree.root()
    }

    /// Whether `leaf` has this `index` in `tree`, by a path in that tree or in a later one.
    #[cfg(feature = "cli")]
    pub(crate) fn passes_through(&self, leaf: Hash, index: u64, tree: &Tree) -> bool {
        let mut subtrees = full_subtrees(0..tree.size())
            .into_iter()
            .zip(tree.frontier());
        let Some((leaves, root)) = subtrees.find(|(leaves, _)| leaves.contains(&index)) else {
            return false;
        };

        // A full subtree is the same in every later tree, and so are the first steps of the path.
        let size = leaves.end - leaves.start;
        let steps = self.0.iter().take(size.ilog2() as usize).copied();
        Tree::with_frontier(size, vec![*root]).is_some_and(|subtree| {
            Self(steps.collect()).proves_inclusion(leaf, index - leaves.start, &subtree)
        })
    }

    /// The tree over the leaves before `index`, according to the path of that leaf in a tree of this `size`.
    #[cfg(feature = "cli")]
    pub(crate) fn tree_before(&self, index: u64, size: u64) -> Option<Tree> {
        let steps = for_inclusion(index, size).into_iter().zip(&self.0);
        let on_the_left = steps.filter(|(sibling, _)| sibling.start < index);
        Tree::with_frontier(index, on_the_left.rev().map(|(_, hash)| *hash).collect())
    }

    /// Whether `later` is `earlier` with more leaves.
    #[cfg(test)]
    pub(crate) fn proves_consistency(&self, earlier: &Tree, later: &Tree) -> bool {
        if earlier.size() == 0 {
            return self.0.is_empty();
        }
        self.earlier_root(earlier.size(), Some(earlier.root()), later) == Some(earlier.root())
    }

    /// The root that `later` had at `size`, if this path leads to its present one.
    ///
    /// At a power of two the earlier tree is one node of the later, which the path leaves out. That is `whole`.
    pub(super) fn earlier_root(
        &self,
        size: u64,
        whole: Option<Hash>,
        later: &Tree,
    ) -> Option<Hash> {
        let subtrees = for_consistency(size, later.size());
        if size > later.size() || subtrees.len() != self.0.len() {
            return None;
        }

        let mut steps = subtrees.iter().zip(&self.0).peekable();
        let seed = steps.next_if(|(subtree, _)| subtree.end == size);
        let mut earlier_root = seed.map(|(_, hash)| *hash).or(whole)?;
        let mut later_root = earlier_root;

        for (subtree, hash) in steps {
            if subtree.start >= size {
                later_root = node(&later_root, hash);
            } else {
                earlier_root = node(hash, &earlier_root);
                later_root = node(hash, &later_root);
            }
        }
        (later_root == later.root()).then_some(earlier_root)
    }
}

/// The siblings on the way from a leaf to the root.
pub(super) fn for_inclusion(index: u64, size: u64) -> Vec<Leaves> {
    let mut siblings = Vec::new();
    let mut around = 0..size;

    while around.end - around.start > 1 {
        let (left, right) = split(&around);
        if index < left.end {
            siblings.push(right);
            around = left;
        } else {
            siblings.push(left);
            around = right;
        }
    }
    siblings.reverse();
    siblings
}

/// The last whole subtree of the `earlier` tree, unless that is all of it, and then its siblings in the `later` one.
pub(super) fn for_consistency(earlier: u64, later: u64) -> Vec<Leaves> {
    let mut subtrees = Vec::new();
    let mut around = 0..later;

    while earlier > 0 && around.end > earlier {
        let (left, right) = split(&around);
        if earlier <= left.end {
            subtrees.push(right);
            around = left;
        } else {
            subtrees.push(left);
            around = right;
        }
    }
    if around.start > 0 {
        subtrees.push(around);
    }
    subtrees.reverse();
    subtrees
}

/// The full subtrees that make up a node, the largest first.
pub(super) fn full_subtrees(mut leaves: Leaves) -> Vec<Leaves> {
    let mut subtrees = Vec::new();
    while !leaves.is_empty() {
        let end = leaves.start + (1 << (leaves.end - leaves.start).ilog2());
        subtrees.push(leaves.start..end);
        leaves.start = end;
    }
    subtrees
}

/// The children of a node with two leaves or more. The left one has the largest power of two that leaves some over.
pub(super) fn split(leaves: &Leaves) -> (Leaves, Leaves) {
    let middle = leaves.start + (1 << (leaves.end - leaves.start - 1).ilog2());
    (leaves.start..middle, middle..leaves.end)
}

impl From<Path> for Vec<String> {
    fn from(path: Path) -> Self {
        path.0.iter().map(tree::encode).collect()
    }
}

impl TryFrom<Vec<String>> for Path {
    type Error = &'static str;

    fn try_from(hashes: Vec<String>) -> Result<Self, Self::Error> {
        let hashes: Option<_> = hashes.iter().map(|hash| tree::decode(hash)).collect();
        hashes.map(Self).ok_or("a hash of a proof is not valid")
    }
}
