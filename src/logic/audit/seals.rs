//! Every stored checkpoint of one log, with its signature checked.

use std::collections::HashMap;

use super::checkpoint::Checkpoint;
use super::error::SealError;
use super::forest::{Forest, GrowingTree};
use super::signer::CheckpointSigner;
use crate::adapters::store::{Log, SealState};
use crate::standards::fsc::PeerId;

pub(super) struct Seals {
    /// The latest checkpoint over the whole log.
    pub(super) latest: Checkpoint,
    /// The checkpoints over the whole log that a replay from the cut passes, in that order. The last is `latest`.
    pub(super) milestones: Vec<Checkpoint>,
    /// The latest checkpoint of each Peer's tree.
    pub(super) of_peers: HashMap<PeerId, Checkpoint>,
}

impl Seals {
    /// `None` while nothing has been sealed.
    pub(super) async fn open(
        signer: &CheckpointSigner,
        log: Log,
        stored: &SealState,
    ) -> Result<Option<Self>, SealError> {
        let Some(jws) = &stored.latest else {
            return Ok(None);
        };
        let latest = signer.open(jws, log.name()).await?;

        let mut earlier = Vec::new();
        for jws in &stored.earlier {
            earlier.push(signer.open(jws, log.name()).await?);
        }
        let milestones = milestones(log, earlier, &latest)?;

        let mut of_peers = HashMap::new();
        for seal in &stored.of_peers {
            let checkpoint = signer.open(&seal.jws, &seal.tree).await?;
            if let Some(peer) = Checkpoint::peer_of_tree(&seal.tree) {
                of_peers.insert(peer, checkpoint);
            }
        }

        Ok(Some(Self {
            latest,
            milestones,
            of_peers,
        }))
    }

    /// Stands in for the seals of a log that has none.
    pub(super) fn none_yet(signer: &CheckpointSigner, log: Log) -> Self {
        Self {
            latest: signer.empty_checkpoint(log.name()),
            milestones: Vec::new(),
            of_peers: HashMap::new(),
        }
    }

    /// The trees as they were at their cuts, ready for the rows that still exist.
    pub(super) fn forest_at_cut(&self) -> Forest {
        let mut forest = Forest::new(GrowingTree::at_cut(&self.latest));
        for (peer, checkpoint) in &self.of_peers {
            let tree = GrowingTree::at_cut(checkpoint);
            forest.peers.insert(peer.clone(), tree);
        }
        forest
    }

    pub(super) fn insert_milestone(&mut self, checkpoint: Checkpoint) {
        let checkpoint = with_positions(checkpoint, &self.latest);
        let index = self
            .milestones
            .partition_point(|milestone| milestone.position < checkpoint.position);
        self.milestones.insert(index, checkpoint);
    }
}

/// A replay that goes on from a checkpoint of before the chain of positions must know where that chain starts.
fn with_positions(mut earlier: Checkpoint, latest: &Checkpoint) -> Checkpoint {
    if let Some(chain) = latest.positions
        && earlier.tree.size() <= chain.from
    {
        earlier.positions = Some(chain.at_start());
    }
    earlier
}

fn milestones(
    log: Log,
    earlier: Vec<Checkpoint>,
    latest: &Checkpoint,
) -> Result<Vec<Checkpoint>, SealError> {
    let mut milestones = Vec::new();
    for checkpoint in earlier {
        if checkpoint.tree.size() > latest.tree.size() {
            let name = log.name();
            let problem = format!("the latest checkpoint of the {name} has been put back");
            return Err(SealError::Tampered(problem));
        }
        if latest.cut_position() < checkpoint.position && checkpoint.position < latest.position {
            milestones.push(with_positions(checkpoint, latest));
        }
    }

    milestones.sort_by_key(|checkpoint| checkpoint.position);
    milestones.push(latest.clone());
    Ok(milestones)
}
