//! One tree as its latest checkpoint has it, and the proofs that lead to that checkpoint.

use super::error::ProofError;
use super::known_nodes::KnownNodes;
use super::paths::{self, Leaves, Path};
use super::proved::Inclusion;
use crate::adapters::store::{Entry, LeafSource, Store};
use crate::logic::audit::checkpoint::Checkpoint;
use crate::logic::audit::leaf_hasher::LeafHasher;
use crate::logic::audit::tree::{BLOCK_LEAVES, Hash, Tree};
use crate::standards::fsc::Record;

pub(super) struct SignedTree<'a> {
    pub(super) store: &'a Store,
    pub(super) source: LeafSource<'a>,
    pub(super) checkpoint: Checkpoint,
    known: KnownNodes,
    /// The number of the block that was read last, and its leaves.
    block: Option<(u64, Vec<Leaf>)>,
}

#[derive(Clone)]
pub(super) struct Leaf {
    index: u64,
    position: i64,
    hash: Hash,
    /// `None` for a decision, which can be large.
    pub(super) record: Option<Record>,
}

/// Where the leaves of a block begin that have not been purged.
pub(super) struct BlockStart {
    index: u64,
    /// The position of the leaf before.
    pub(super) after: i64,
}

impl<'a> SignedTree<'a> {
    pub(super) fn new(store: &'a Store, source: LeafSource<'a>, checkpoint: Checkpoint) -> Self {
        let mut known = KnownNodes::default();
        known.add_frontier(&checkpoint.tree_at_cut());
        known.add_frontier(&checkpoint.tree);

        Self {
            store,
            source,
            checkpoint,
            known,
            block: None,
        }
    }

    /// `None` if that leaf has been purged, or is not sealed yet.
    pub(super) async fn leaf_with_index(&mut self, index: u64) -> Result<Option<Leaf>, ProofError> {
        if !(self.checkpoint.purged_leaves()..self.checkpoint.tree.size()).contains(&index) {
            return Ok(None);
        }

        let leaves = self.read_block(index / BLOCK_LEAVES).await?;
        let leaf = leaves.iter().find(|leaf| leaf.index == index);
        leaf.cloned().map(Some).ok_or(ProofError::Mismatch)
    }

    /// The same, for the row at a position of the log.
    pub(super) async fn leaf_at(&mut self, position: i64) -> Result<Option<Leaf>, ProofError> {
        if position <= self.checkpoint.cut_position() || position > self.checkpoint.position {
            return Ok(None);
        }

        let before = self
            .store
            .last_block_before(&self.checkpoint.name, position)
            .await?;
        let number = before
            .map_or(0, |number| number + 1)
            .max(self.first_block());
        let leaves = self.read_block(number).await?;

        let leaf = leaves.iter().find(|leaf| leaf.position == position);
        match leaf.cloned() {
            Some(leaf) => Ok(Some(leaf)),
            None if self.first_missing_block().await?.is_some() => Err(ProofError::NotIndexed),
            None => Err(ProofError::Mismatch),
        }
    }

    pub(super) async fn inclusion(&mut self, leaf: &Leaf) -> Result<Inclusion, ProofError> {
        let siblings = paths::for_inclusion(leaf.index, self.checkpoint.tree.size());
        let path = self.path(&siblings).await?;

        if !path.proves_inclusion(leaf.hash, leaf.index, &self.checkpoint.tree) {
            return Err(ProofError::Mismatch);
        }
        Ok(Inclusion {
            index: leaf.index,
            path,
        })
    }

    /// `None` if the tree has never had that size, or if the leaves that a proof needs have been purged.
    pub(super) async fn consistency(&mut self, earlier: u64) -> Result<Option<Path>, ProofError> {
        let size = self.checkpoint.tree.size();
        if earlier == 0 || earlier == size {
            return Ok(Some(Path::default()));
        }
        if !(self.checkpoint.purged_leaves()..size).contains(&earlier) {
            return Ok(None);
        }

        self.read_block(earlier / BLOCK_LEAVES).await?;
        let path = self.path(&paths::for_consistency(earlier, size)).await?;
        let earlier_root = self.tree_of_size(earlier).await?.root();

        match path.earlier_root(earlier, Some(earlier_root), &self.checkpoint.tree) {
            Some(_) => Ok(Some(path)),
            None => Err(ProofError::Mismatch),
        }
    }

    /// For a size at the cut, at the end of a block, or in the block that has been read.
    pub(super) async fn tree_of_size(&mut self, size: u64) -> Result<Tree, ProofError> {
        let frontier = self.path(&paths::full_subtrees(0..size)).await?;
        Tree::with_frontier(size, frontier.0).ok_or(ProofError::Mismatch)
    }

    /// The first whole block since the cut that is not stored.
    pub(super) async fn first_missing_block(&self) -> Result<Option<u64>, ProofError> {
        let whole_blocks = self.first_block()..self.checkpoint.tree.size() / BLOCK_LEAVES;
        Ok(self
            .store
            .first_missing_block(&self.checkpoint.name, whole_blocks)
            .await?)
    }

    pub(super) async fn start_of(&self, block: u64) -> Result<BlockStart, ProofError> {
        if block <= self.first_block() {
            return Ok(BlockStart {
                index: self.checkpoint.purged_leaves(),
                after: self.checkpoint.cut_position(),
            });
        }

        let before = self
            .store
            .tree_blocks(&self.checkpoint.name, vec![block - 1])
            .await?;
        Ok(BlockStart {
            index: block * BLOCK_LEAVES,
            after: before.first().ok_or(ProofError::NotIndexed)?.last_position,
        })
    }

    /// The block in which the cut lies.
    fn first_block(&self) -> u64 {
        self.checkpoint.purged_leaves() / BLOCK_LEAVES
    }

    async fn path(&mut self, nodes: &[Leaves]) -> Result<Path, ProofError> {
        let needed = self.known.blocks_needed_for(nodes);
        let stored = self
            .store
            .tree_blocks(&self.checkpoint.name, needed)
            .await?;
        for block in &stored {
            self.known.add_block(block);
        }

        match self.known.path(nodes) {
            Some(path) => Ok(path),
            None if self.known.blocks_needed_for(nodes).is_empty() => Err(ProofError::Mismatch),
            None => Err(ProofError::NotIndexed),
        }
    }

    async fn read_block(&mut self, number: u64) -> Result<&[Leaf], ProofError> {
        if self.block.as_ref().is_none_or(|(read, _)| *read != number) {
            let leaves = self.leaves_of_block(number).await?;
            for leaf in &leaves {
                self.known.add_leaf(leaf.index, leaf.hash);
            }
            self.block = Some((number, leaves));
        }
        Ok(self.block.as_ref().map_or(&[], |(_, leaves)| leaves))
    }

    async fn leaves_of_block(&self, number: u64) -> Result<Vec<Leaf>, ProofError> {
        let BlockStart {
            mut index,
            mut after,
        } = self.start_of(number).await?;
        let end = number
            .saturating_add(1)
            .saturating_mul(BLOCK_LEAVES)
            .min(self.checkpoint.tree.size());

        // Without an end, each of a Peer's routes would be read for a whole block's worth.
        let stored = self
            .store
            .tree_blocks(&self.checkpoint.name, vec![number])
            .await?;
        let last_position = stored.first().map_or(i64::MAX, |block| block.last_position);
        let last_position = last_position.min(self.checkpoint.position);

        let mut hasher = LeafHasher::default();
        let mut leaves = Vec::new();
        while index < end {
            let positions = after.saturating_add(1)..=last_position;
            let rows = self
                .store
                .leaves(self.source, positions, (end - index) as usize)
                .await?;
            let Some(last) = rows.last() else {
                return Err(ProofError::Mismatch);
            };
            after = last.position;

            for row in rows {
                leaves.push(Leaf {
                    index,
                    position: row.position,
                    hash: hasher.hash(&row.entry),
                    record: match row.entry {
                        Entry::Record(record) => Some(record),
                        Entry::Decision { .. } | Entry::Damaged { .. } => None,
                    },
                });
                index += 1;
            }
        }
        Ok(leaves)
    }
}
