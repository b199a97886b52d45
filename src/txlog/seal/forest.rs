//! Feeds the rows of a log to the tree over all of them and to the tree of each Peer that they name.

use std::collections::HashMap;

use super::{Checkpoint, Leaves, Notary, SealError, Tree};
use crate::fsc::PeerId;
use crate::store::{Entry, Log, LogRow, SealState};

#[derive(Default)]
pub(super) struct Forest {
    pub(super) whole: Growth,
    pub(super) peers: HashMap<PeerId, Growth>,
    leaves: Leaves,
}

/// A tree, and what is known of the leaves that have been added to it here.
#[derive(Default)]
pub(super) struct Growth {
    pub(super) tree: Tree,
    /// Of the last leaf.
    pub(super) position: i64,
    /// The time of the youngest leaf that was added, if any was.
    pub(super) newest: Option<i64>,
}

/// Every checkpoint of a log, checked.
pub(super) struct Seals {
    pub(super) latest: Checkpoint,
    /// From the cut onwards, and ending with `latest`.
    pub(super) milestones: Vec<Checkpoint>,
    pub(super) of_peers: HashMap<PeerId, Checkpoint>,
}

impl Forest {
    /// The trees as they were at their cuts.
    pub(super) fn at_cut(seals: &Seals) -> Self {
        let peers = seals.of_peers.iter().map(|(peer, checkpoint)| (peer.clone(), checkpoint.start().into())).collect();
        Self { whole: seals.latest.start().into(), peers, leaves: Leaves::default() }
    }

    pub(super) fn push(&mut self, row: &LogRow) {
        let (leaf, time) = (self.leaves.of(&row.entry), time_of(row));
        let grow = |growth: &mut Growth| {
            growth.tree.push(leaf);
            (growth.position, growth.newest) = (row.position, growth.newest.max(Some(time)));
        };
        grow(&mut self.whole);
        for peer in peers_of(row) {
            let growth = match self.peers.get_mut(peer) {
                Some(growth) => growth,
                None => self.peers.entry(peer.clone()).or_default(),
            };
            // A Peer in two roles sees the record once.
            if growth.position != row.position {
                grow(growth);
            }
        }
    }
}

impl From<(Tree, i64)> for Growth {
    fn from((tree, position): (Tree, i64)) -> Self {
        Self { tree, position, newest: None }
    }
}

impl Notary {
    /// `None` while nothing has been sealed.
    pub(super) async fn open_all(&self, log: Log, state: &SealState) -> Result<Option<Seals>, SealError> {
        let Some(latest) = &state.latest else { return Ok(None) };
        let (latest, mut milestones, mut of_peers) = (self.open(latest, log.name()).await?, Vec::new(), HashMap::new());
        for jws in &state.earlier {
            milestones.push(self.open(jws, log.name()).await?);
        }
        if milestones.iter().any(|earlier| earlier.tree.size() > latest.tree.size()) {
            return Err(SealError::Tampered(format!("the latest checkpoint of the {} has been put back", log.name())));
        }
        milestones.retain(|earlier| (latest.start().1 + 1..latest.position).contains(&earlier.position));
        milestones.sort_by_key(|earlier| earlier.position);
        milestones.push(latest.clone());
        for (name, jws) in &state.of_peers {
            let checkpoint = self.open(jws, name).await?;
            of_peers.extend(name.strip_prefix("peer:").and_then(|id| id.parse().ok()).map(|peer| (peer, checkpoint)));
        }
        Ok(Some(Seals { latest, milestones, of_peers }))
    }
}

pub(super) fn peers_of(row: &LogRow) -> impl Iterator<Item = &PeerId> {
    if let Entry::Record(record) = &row.entry { Some(record.route.peers()) } else { None }.into_iter().flatten()
}

/// The time from which retention counts: the row's own, unless that is later than its arrival. One row from a clock
/// that is years ahead would otherwise keep all after it from being purged.
pub(super) fn time_of(row: &LogRow) -> i64 {
    let arrival = row.position / 1_000_000;
    match &row.entry {
        Entry::Record(record) => record.created_at.min(arrival),
        Entry::Decision(_, decided_at) => (decided_at / 1000).min(arrival),
        Entry::Damaged => i64::MAX,
    }
}
