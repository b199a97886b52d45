//! The nodes of one tree that are at hand, and the others that follow from them.

use std::collections::HashMap;

use super::paths::{Leaves, Path, full_subtrees, split};
use crate::adapters::store::TreeBlock;
use crate::logic::audit::tree::{BLOCK_LEAVES, Hash, Tree, node};

#[derive(Default)]
pub(super) struct KnownNodes(HashMap<Leaves, Hash>);

impl KnownNodes {
    pub(super) fn add_leaf(&mut self, index: u64, hash: Hash) {
        self.0.insert(index..index + 1, hash);
    }

    pub(super) fn add_frontier(&mut self, tree: &Tree) {
        let subtrees = full_subtrees(0..tree.size());
        self.0
            .extend(subtrees.into_iter().zip(tree.frontier().iter().copied()));
    }

    pub(super) fn add_block(&mut self, block: &TreeBlock) {
        let end = (block.number + 1) * BLOCK_LEAVES;

        // A damaged row may have more roots than there are subtrees that end here.
        let levels = 0..=(block.number + 1).trailing_zeros();
        for (level, root) in levels.zip(&block.roots) {
            let leaves = end - (BLOCK_LEAVES << level)..end;
            self.0.entry(leaves).or_insert(*root);
        }
    }

    /// The numbers of the stored blocks that hold what these nodes still need.
    pub(super) fn blocks_needed_for(&self, nodes: &[Leaves]) -> Vec<u64> {
        let subtrees = nodes.iter().cloned().flat_map(full_subtrees);
        subtrees
            .filter(|leaves| {
                leaves.end - leaves.start >= BLOCK_LEAVES && !self.0.contains_key(leaves)
            })
            .map(|leaves| leaves.end / BLOCK_LEAVES - 1)
            .collect()
    }

    /// `None` if one of them is not to be had.
    pub(super) fn path(&self, nodes: &[Leaves]) -> Option<Path> {
        let hashes: Option<_> = nodes.iter().map(|leaves| self.hash(leaves)).collect();
        hashes.map(Path)
    }

    pub(super) fn hash(&self, leaves: &Leaves) -> Option<Hash> {
        if let Some(known) = self.0.get(leaves) {
            return Some(*known);
        }
        if leaves.end - leaves.start < 2 {
            return None;
        }

        let (left, right) = split(leaves);
        Some(node(&self.hash(&left)?, &self.hash(&right)?))
    }
}

#[cfg(test)]
mod tests {
    use ct_merkle::mem_backed_tree::MemoryBackedTree;

    use super::*;
    use crate::logic::audit::proofs::paths::{for_consistency, for_inclusion};
    use crate::standards::fsc::sha256;

    #[test]
    fn every_proof_of_a_small_tree_agrees_with_an_independent_implementation() {
        let mut theirs = MemoryBackedTree::<sha2::Sha256, Vec<u8>>::new();
        let mut known = KnownNodes::default();
        let mut trees = vec![Tree::default()];
        let leaf = |index: u64| sha256(&[0, index as u8]);

        for size in 1..=35 {
            theirs.push(vec![size as u8 - 1]);
            known.add_leaf(size - 1, leaf(size - 1));
            let mut tree = trees[size as usize - 1].clone();
            tree.push(leaf(size - 1));

            for index in 0..size {
                let path = known.path(&for_inclusion(index, size)).unwrap();
                assert_eq!(
                    path.0.concat(),
                    theirs.prove_inclusion(index as usize).as_bytes()
                );
                assert!(path.proves_inclusion(leaf(index), index, &tree));
                assert!(!path.proves_inclusion(leaf(index + 1), index, &tree));
                assert!(!path.proves_inclusion(leaf(index), index + 1, &tree));
            }

            trees.push(tree.clone());
            for earlier in &trees[1..] {
                let path = known.path(&for_consistency(earlier.size(), size)).unwrap();
                let added = (size - earlier.size()) as usize;
                assert_eq!(path.0.concat(), theirs.prove_consistency(added).as_bytes());
                assert!(path.proves_consistency(earlier, &tree));

                let mut rewritten = trees[earlier.size() as usize - 1].clone();
                rewritten.push(leaf(99));
                assert!(!path.proves_consistency(&rewritten, &tree));
            }
        }
    }
}
