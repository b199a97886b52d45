//! Feeds the rows of a log to the tree over all of them, and to the tree of each Peer that they name.

use std::collections::HashMap;

use serde::{Deserialize, Serialize};

use super::checkpoint::Checkpoint;
use super::leaf_hasher::LeafHasher;
use super::position_chain::PositionChain;
use super::rows::{application_of, peers_of};
use super::tree::{BLOCK_LEAVES, Hash, Tree};
use crate::adapters::store::{Log, LogRow, TreeBlock};
use crate::standards::fsc::{ApplicationName, PeerId};

/// All trees of one log.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Forest {
    pub(super) whole: GrowingTree,
    /// A Peer that is not here yet starts with an empty tree.
    pub(super) peers: HashMap<PeerId, GrowingTree>,
    #[serde(skip)]
    hasher: LeafHasher,
    /// Whether each tree notes its blocks, also one that is put in later.
    notes_blocks: bool,
}

/// A tree, and how far into the log it reaches.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(super) struct GrowingTree {
    pub(super) tree: Tree,
    /// The position of the last leaf.
    pub(super) position: i64,
    /// `None` for a tree whose checkpoints have no such chain.
    pub(super) positions: Option<PositionChain>,
    /// Whether a row has named an application, which only a chain can vouch for.
    #[serde(default)]
    has_applications: bool,
    /// Those that were completed and have not been taken. `None` if nobody wants them.
    #[serde(skip)]
    blocks: Option<Vec<TreeBlock>>,
}

impl Forest {
    pub(super) fn new(whole: GrowingTree) -> Self {
        Self {
            whole,
            peers: HashMap::new(),
            hasher: LeafHasher::default(),
            notes_blocks: false,
        }
    }

    pub(super) fn noting_blocks(mut self) -> Self {
        self.notes_blocks = true;
        self
    }

    /// The blocks to store that were completed since the last time.
    ///
    /// A record is proved in the tree of a Peer, and a decision in that of its whole log.
    pub(super) fn take_blocks(&mut self, log: Log) -> Vec<TreeBlock> {
        let mut blocks = self.whole.take_blocks(log.name());
        if log == Log::Records {
            blocks.clear();
        }

        for (peer, tree) in &mut self.peers {
            if tree.blocks.as_ref().is_some_and(|noted| !noted.is_empty()) {
                blocks.extend(tree.take_blocks(&Checkpoint::tree_name_for(peer)));
            }
        }
        blocks
    }

    pub(super) fn push(&mut self, row: &LogRow) {
        let leaf = self.hasher.hash(&row.entry);
        self.whole.note_blocks_if(self.notes_blocks);
        self.whole
            .push_named(leaf, row.position, application_of(row));

        for peer in peers_of(row) {
            // Not `entry` alone, which would clone the Peer ID for every row.
            let of_peer = match self.peers.get_mut(peer) {
                Some(known) => known,
                None => self.peers.entry(peer.clone()).or_default(),
            };

            // A Peer in two roles sees the record once.
            if of_peer.position != row.position {
                of_peer.note_blocks_if(self.notes_blocks);
                of_peer.push(leaf, row.position);
            }
        }
    }
}

impl GrowingTree {
    pub(super) fn new(tree: Tree, position: i64) -> Self {
        Self {
            tree,
            position,
            positions: None,
            has_applications: false,
            blocks: None,
        }
    }

    /// Goes on after the last leaf that `checkpoint` covers.
    pub(super) fn after(checkpoint: &Checkpoint) -> Self {
        Self {
            positions: checkpoint.positions,
            ..Self::new(checkpoint.tree.clone(), checkpoint.position)
        }
    }

    /// Starts again after the purged leaves of `checkpoint`.
    pub(super) fn at_cut(checkpoint: &Checkpoint) -> Self {
        Self {
            positions: checkpoint.positions_at_cut(),
            ..Self::new(checkpoint.tree_at_cut(), checkpoint.cut_position())
        }
    }

    pub(super) fn noting_blocks(mut self) -> Self {
        self.blocks = Some(Vec::new());
        self
    }

    fn note_blocks_if(&mut self, is_wanted: bool) {
        if is_wanted {
            self.blocks.get_or_insert_default();
        }
    }

    pub(super) fn push(&mut self, leaf: Hash, position: i64) {
        self.push_named(leaf, position, None);
    }

    fn push_named(&mut self, leaf: Hash, position: i64, application: Option<&ApplicationName>) {
        if let Some(positions) = &mut self.positions {
            positions.push(self.tree.size(), position, application);
        }
        self.has_applications |= application.is_some();

        let roots = self.tree.push(leaf);
        self.position = position;

        if let Some(blocks) = &mut self.blocks
            && !roots.is_empty()
        {
            blocks.push(TreeBlock {
                tree: String::new(),
                number: self.tree.size() / BLOCK_LEAVES - 1,
                last_position: position,
                roots,
            });
        }
    }

    /// The blocks that were completed since the last time, as rows of the tree with this name.
    pub(super) fn take_blocks(&mut self, name: &str) -> Vec<TreeBlock> {
        let blocks = self.blocks.iter_mut().flat_map(std::mem::take);
        blocks
            .map(|block| TreeBlock {
                tree: name.to_owned(),
                ..block
            })
            .collect()
    }

    pub(super) fn matches(&self, checkpoint: &Checkpoint) -> bool {
        let has_other_chain = match (self.positions, checkpoint.positions) {
            (Some(found), Some(signed)) => found.contradicts(signed),
            (None, Some(_)) => false,
            // Release 0.1.0 signed it, and that knew no applications.
            (_, None) => self.has_applications,
        };

        self.tree == checkpoint.tree && self.position == checkpoint.position && !has_other_chain
    }

    /// The checkpoint of this tree that follows `previous`. The cut and a declared restore carry over.
    pub(super) fn into_checkpoint(self, previous: Checkpoint) -> Checkpoint {
        Checkpoint {
            tree: self.tree,
            position: self.position,
            positions: self.positions,
            ..previous
        }
    }
}
