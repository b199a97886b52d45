//! Extends the trees with what has been committed, and signs a checkpoint for each that grew.
//!
//! One step of sealing goes like this:
//!
//! 1. Open the latest checkpoint over the whole log. It holds the tree's frontier, so no old row is read again.
//! 2. Read the rows after it. When a row names a Peer for the first time, open that Peer's checkpoint too.
//! 3. Add each row to the whole tree, and to the tree of each Peer that it names.
//! 4. Sign a new checkpoint for each of those trees.
//! 5. Save them all in one transaction, which counts only if the checkpoint of step 1 is still the latest. If it is
//!    not, another replica or a purge was first, and the next step starts from what that one saved.
//!
//! Opening a checkpoint checks its signature, so the sealer never vouches for what somebody else put there. Nor does
//! it start a tree again whose checkpoint has vanished or was put back: only a declared restore does that.

use std::collections::{BTreeSet, HashMap};

use super::checkpoint::{Checkpoint, Cut, Restore};
use super::error::SealError;
use super::forest::{Forest, GrowingTree};
use super::position_chain::PositionChain;
use super::restating::{require_fitting_seals, restate_all_trees};
use super::rows::peers_of;
use super::signer::CheckpointSigner;
use super::vanished_seals::require_seals_in_place;
use crate::adapters::store::{Log, LogRow, Milestone, NewSeals, Store, TreeSeal};
use crate::standards::fsc::{self, PeerId};

/// A step stops reading at this many rows, so that a long backlog is sealed in parts and an interruption loses one.
const ROWS_PER_STEP: u64 = 500_000;

/// Puts new rows under a signed checkpoint.
pub(crate) struct Sealer {
    store: Store,
    signer: CheckpointSigner,
}

#[derive(PartialEq)]
enum Backlog {
    Cleared,
    MayRemain,
}

/// The trees of one step, and the checkpoints from which they have grown.
struct Growth {
    forest: Forest,
    previous_whole: Checkpoint,
    /// Only of the Peers that the new rows name.
    previous_of_peers: HashMap<PeerId, Checkpoint>,
}

impl Sealer {
    pub(crate) fn new(signer: CheckpointSigner) -> Self {
        Self {
            store: signer.store().clone(),
            signer,
        }
    }

    /// Seals everything that has been committed.
    pub(crate) async fn seal(&self, log: Log) -> Result<(), SealError> {
        while self.step(log).await? == Backlog::MayRemain {}
        Ok(())
    }

    async fn step(&self, log: Log) -> Result<Backlog, SealError> {
        let stored = self.store.latest_seal(log).await?;
        let previous = match &stored.latest {
            Some(jws) => self.signer.open(jws, log.name()).await?,
            None => self.signer.empty_checkpoint(log.name()),
        };

        let growth = self.grow(log, previous, stored.head).await?;
        require_seals_in_place(&self.store, log).await?;

        let rows_added = growth.rows_added();
        if rows_added == 0 {
            return Ok(Backlog::Cleared);
        }

        let seals = self.sign(log, stored.latest, growth).await?;
        let was_saved = self.store.save_seals(seals).await?;
        if was_saved && rows_added < ROWS_PER_STEP {
            Ok(Backlog::Cleared)
        } else {
            Ok(Backlog::MayRemain)
        }
    }

    /// Adds the rows after `previous` to the trees, up to the position `head` or until the step is full.
    async fn grow(&self, log: Log, previous: Checkpoint, head: i64) -> Result<Growth, SealError> {
        let mut whole = GrowingTree::after(&previous);
        let new_chain = PositionChain::starting_at(previous.tree.size());
        whole.positions.get_or_insert(new_chain);

        let mut growth = Growth {
            forest: Forest::new(whole).noting_blocks(),
            previous_whole: previous,
            previous_of_peers: HashMap::new(),
        };

        while growth.rows_added() < ROWS_PER_STEP {
            let reached = growth.forest.whole.position;
            let rows = self.store.rows(log, reached, head).await?.rows;
            if rows.is_empty() {
                break;
            }

            self.open_trees_of_new_peers(&rows, &mut growth).await?;
            for row in &rows {
                growth.forest.push(row);
            }
        }
        Ok(growth)
    }

    /// Makes each Peer that `rows` name for the first time in this step go on from its latest checkpoint.
    async fn open_trees_of_new_peers(
        &self,
        rows: &[LogRow],
        growth: &mut Growth,
    ) -> Result<(), SealError> {
        let mut new_peers = BTreeSet::new();
        for peer in rows.iter().flat_map(peers_of) {
            if !growth.previous_of_peers.contains_key(peer) {
                new_peers.insert(peer.clone());
            }
        }
        if new_peers.is_empty() {
            return Ok(());
        }

        let tree_names = new_peers.iter().map(Checkpoint::tree_name_for).collect();
        let stored = self.store.seals_of(tree_names).await?;
        let stored = TreeSeal::by_tree(stored);

        for peer in new_peers {
            let tree_name = Checkpoint::tree_name_for(&peer);
            let previous = match stored.get(&tree_name) {
                Some(jws) => self.signer.open(jws, &tree_name).await?,
                // A declared restore is in every later checkpoint, also in the first of a new tree.
                None => Checkpoint {
                    restored: growth.previous_whole.restored.clone(),
                    ..self.signer.empty_checkpoint(&tree_name)
                },
            };

            let tree = GrowingTree::after(&previous);
            growth.forest.peers.insert(peer.clone(), tree);
            growth.previous_of_peers.insert(peer, previous);
        }
        Ok(())
    }

    async fn sign(
        &self,
        log: Log,
        replaces: Option<String>,
        mut growth: Growth,
    ) -> Result<NewSeals, SealError> {
        let blocks = growth.forest.take_blocks(log);
        let mut of_peers = Vec::new();
        for (peer, previous) in growth.previous_of_peers {
            if let Some(tree) = growth.forest.peers.remove(&peer) {
                of_peers.push(tree.into_checkpoint(previous));
            }
        }
        let mut whole = growth.forest.whole.into_checkpoint(growth.previous_whole);
        whole.journal = self.store.journal_mark_after(whole.journal).await?;
        let position = whole.position;

        let mut seals = self
            .signer
            .sign_seals(log, replaces, whole, of_peers)
            .await?;
        seals.blocks = blocks;
        // It is also kept as a milestone, by which `verify` can say where a later change lies.
        seals.remembered_as = Some(Milestone {
            position,
            signed_at: fsc::now(),
        });
        Ok(seals)
    }

    /// Starts the trees again from their cuts, over the rows as they are now, and says so in every later checkpoint.
    ///
    /// A restricted role may not start a tree again, so it keeps those that it finds, which must then fit the rows.
    pub(crate) async fn declare_restore(&self, reason: &str) -> Result<(), SealError> {
        let is_restricted = self.store.is_restricted().await?;
        if is_restricted {
            for log in Log::BOTH {
                require_fitting_seals(&self.signer, log).await?;
            }
        }

        let restore = Restore {
            at: fsc::now(),
            reason: reason.to_owned(),
        };

        self.store.move_heads_to_now().await?;
        for log in Log::BOTH {
            if is_restricted {
                restate_all_trees(&self.signer, log, &restore).await?;
            } else {
                self.rewind_all_trees(log, &restore).await?;
            }
            self.seal(log).await?;
        }
        Ok(())
    }

    /// Replaces every checkpoint by one that ends at its cut. It tries until no other replica comes in between.
    async fn rewind_all_trees(&self, log: Log, restore: &Restore) -> Result<(), SealError> {
        loop {
            let stored = self.store.all_seals(log).await?;

            let mut of_peers = Vec::new();
            for seal in &stored.of_peers {
                of_peers.push(self.rewound(&seal.tree, Some(&seal.jws), restore));
            }
            for tree in self.store.seal_traces(log).await?.displaced {
                let has_vanished = stored.of_peers.iter().all(|seal| seal.tree != tree);
                if has_vanished && tree != log.name() {
                    of_peers.push(self.rewound(&tree, None, restore));
                }
            }
            let whole = self.rewound(log.name(), stored.latest.as_deref(), restore);

            let replaces = stored.latest;
            let mut seals = self
                .signer
                .sign_seals(log, replaces, whole, of_peers)
                .await?;
            // All milestones are of the history that has been broken off.
            seals.forgets_through = i64::MAX;
            if self.store.save_seals(seals).await? {
                return Ok(());
            }
        }
    }

    /// A checkpoint that keeps only the cut of the `stored` one, and declares the restore.
    fn rewound(&self, tree_name: &str, stored: Option<&str>, restore: &Restore) -> Checkpoint {
        let mut rewound = self.signer.empty_checkpoint(tree_name);
        rewound.restored = Some(restore.clone());

        // The operator vouches for the database as it is, so a signature that no longer verifies is no obstacle.
        if let Some(jws) = stored
            && let Ok(old) = Checkpoint::claimed(jws)
        {
            rewound.tree = old.tree_at_cut();
            rewound.position = old.cut_position();
            // The chain of positions starts again at the cut too.
            rewound.cut = old.cut.map(|cut| Cut {
                positions: None,
                ..cut
            });
        }
        rewound
    }
}

impl Growth {
    fn rows_added(&self) -> u64 {
        self.forest.whole.tree.size() - self.previous_whole.tree.size()
    }
}
