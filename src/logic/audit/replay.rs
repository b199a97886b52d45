//! Grows the trees of one log again from its cut, over the rows as they are now, one batch at a time.
//!
//! 1. At each *milestone*, a checkpoint over the whole log, the tree must be the one that was signed. If it is not, the
//!    change lies since the milestone before. The last is the *goal*: the checkpoint that was the latest at the start.
//! 2. The rows after the goal are only looked at, for nothing vouches for them.
//! 3. If all is well, the tree of each Peer must be the one that was in its checkpoint at the start.
//!
//! Between two steps a replay can be written down, and another process can go on with it.

use std::collections::HashMap;

use serde::{Deserialize, Serialize};

use super::checkpoint::Checkpoint;
use super::derived::DerivedFindings;
use super::error::SealError;
use super::forest::{Forest, GrowingTree};
use super::rows::commit_time;
use super::survey::Ground;
use super::tree::encode;
use super::unreadable::UnreadableRows;
use super::verification::Verification;
use crate::adapters::store::{Log, RowBatch, Store};
use crate::standards::fsc::{PeerId, rfc3339};

/// The most damaged ranges that get a finding of their own.
const MAX_NAMED_RANGES: usize = 1000;

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Replay {
    /// In Unix seconds. Each row is looked at after this.
    pub(super) started_at: i64,
    pub(super) goal: Checkpoint,
    /// Where the tree of each Peer must end. Their stored checkpoints move on meanwhile.
    goals_of_peers: HashMap<PeerId, TreeEnd>,
    /// The position up to which the database hid the rows at the start.
    hidden_through: i64,
    /// The end of the log at the start.
    head: i64,

    forest: Forest,
    /// The last milestone that was passed, or the cut.
    passed: Passed,
    /// Set once the goal is passed: the position up to which the rows after it have been looked at.
    beyond_goal: Option<i64>,
    /// The rows that have been added to the trees.
    checked: u64,

    findings: Vec<String>,
    unnamed_ranges: u64,
    derived: DerivedFindings,
    unreadable: UnreadableRows,
}

#[derive(Clone, PartialEq, Serialize, Deserialize)]
struct TreeEnd {
    root: String,
    position: i64,
}

#[derive(Clone, Serialize, Deserialize)]
struct Passed {
    position: i64,
    size: u64,
    /// Its index among the milestones that have this position, plus one. Several may, and they may differ.
    at_this_position: usize,
}

pub(super) enum Step {
    /// It has read this many rows, and there is more to do.
    Read(u64),
    Done,
}

impl Replay {
    pub(super) fn from_cut(ground: &Ground, started_at: i64) -> Self {
        let seals = &ground.seals;
        let forest = seals.forest_at_cut().noting_blocks();

        let mut goals_of_peers = HashMap::new();
        for (peer, checkpoint) in &seals.of_peers {
            let end = TreeEnd::of(&GrowingTree::after(checkpoint));
            goals_of_peers.insert(peer.clone(), end);
        }

        Self {
            started_at,
            goal: seals.latest.clone(),
            goals_of_peers,
            hidden_through: ground.hidden_through,
            head: ground.head,
            passed: Passed {
                position: forest.whole.position,
                size: forest.whole.tree.size(),
                at_this_position: 0,
            },
            forest,
            beyond_goal: None,
            checked: 0,
            findings: Vec::new(),
            unnamed_ranges: 0,
            derived: DerivedFindings::default(),
            unreadable: UnreadableRows::default(),
        }
    }

    /// Reads one batch of rows. `milestones` are in the order of their positions, and may differ from step to step.
    ///
    /// After an error it must not be used again.
    pub(super) async fn step(
        &mut self,
        store: &Store,
        log: Log,
        milestones: &[Checkpoint],
    ) -> Result<Step, SealError> {
        if let Some(reached) = self.beyond_goal {
            return self.look_beyond_goal(store, log, reached).await;
        }

        let next = self.next_milestone(milestones);
        let last = next.unwrap_or(&self.goal).position;
        let rows = self.add_batch(store, log, last).await?;

        if rows == 0 || self.forest.whole.position == last {
            match next {
                Some(milestone) => self.pass(milestone),
                None => {
                    self.pass(&self.goal.clone());
                    self.beyond_goal = Some(last);
                }
            }
        }
        Ok(Step::Read(rows))
    }

    /// `None` if that is the goal.
    fn next_milestone<'a>(&self, milestones: &'a [Checkpoint]) -> Option<&'a Checkpoint> {
        let reached = self.forest.whole.position;
        let mut ahead = &milestones[milestones.partition_point(|one| one.position < reached)..];

        if self.passed.position == reached {
            let here = ahead.partition_point(|one| one.position == reached);
            ahead = &ahead[here.min(self.passed.at_this_position)..];
        }
        let next = ahead.first()?;
        (next.position <= self.goal.position).then_some(next)
    }

    /// Adds the next rows up to the position `last` to the trees, and returns how many there were.
    async fn add_batch(&mut self, store: &Store, log: Log, last: i64) -> Result<u64, SealError> {
        let reached = self.forest.whole.position;
        if reached >= last {
            return Ok(0);
        }
        let RowBatch { rows, cut } = store.rows(log, reached, last).await?;

        // A purge has moved the cut past the replay, so rows may be missing for a good reason.
        if cut > self.hidden_through && cut > reached {
            return Err(SealError::Overtaken);
        }

        for row in &rows {
            self.unreadable.look_at(row);
            self.forest.push(row);
        }
        self.derived
            .check_batch(store, log, reached, &rows, &mut self.forest)
            .await?;

        self.checked += rows.len() as u64;
        Ok(rows.len() as u64)
    }

    fn pass(&mut self, milestone: &Checkpoint) {
        if !self.forest.whole.matches(milestone) {
            let rows_sealed = milestone.tree.size().checked_sub(self.passed.size);
            let rows_found = self.forest.whole.tree.size() - self.passed.size;
            let change = describe_change(rows_sealed, rows_found);
            let range = describe_range(self.passed.position, milestone.position);

            if self.findings.len() < MAX_NAMED_RANGES {
                self.findings.push(format!("{change} in {range}"));
            } else {
                self.unnamed_ranges += 1;
            }
        }

        // Going on from what was signed, and not from what was found, finds the next damaged range too.
        self.forest.whole = GrowingTree::after(milestone);

        if self.passed.position != milestone.position {
            self.passed.at_this_position = 0;
        }
        self.passed.position = milestone.position;
        self.passed.size = milestone.tree.size();
        self.passed.at_this_position += 1;
    }

    async fn look_beyond_goal(
        &mut self,
        store: &Store,
        log: Log,
        reached: i64,
    ) -> Result<Step, SealError> {
        let rows = store.rows(log, reached, self.head).await?.rows;
        let Some(last) = rows.last() else {
            return Ok(Step::Done);
        };

        rows.iter().for_each(|row| self.unreadable.look_at(row));
        self.beyond_goal = Some(last.position);
        Ok(Step::Read(rows.len() as u64))
    }

    /// How much of the way to the goal lies behind it.
    pub(super) fn percent_done(&self) -> u64 {
        let sealed = self
            .goal
            .tree
            .size()
            .saturating_sub(self.goal.purged_leaves());
        (self.checked * 100 / sealed.max(1)).min(99)
    }

    /// What it has found that no later step changes.
    pub(super) fn findings_so_far(&self) -> Vec<String> {
        let mut findings = self.findings.clone();
        findings.extend(self.derived.about_rows());
        findings.extend_from_slice(self.unreadable.named());
        findings
    }

    /// For when it is done.
    pub(super) fn add_to(&self, report: &mut Verification) {
        report.checked = self.checked;
        report.findings.extend_from_slice(&self.findings);
        if self.unnamed_ranges > 0 {
            report.add_finding(format!("{} more ranges are damaged", self.unnamed_ranges));
        }

        // After another finding the Peers' trees are likely to differ too, and that would say nothing new.
        if report.findings.is_empty() {
            self.check_trees_of_peers(report);
        }
        self.derived.add_to(report);
        self.unreadable.add_to(report);
    }

    fn check_trees_of_peers(&self, report: &mut Verification) {
        for (peer, replayed) in &self.forest.peers {
            if self.goals_of_peers.get(peer) != Some(&TreeEnd::of(replayed)) {
                report.add_finding(format!(
                    "the checkpoint for Peer {peer} is missing or has been put back"
                ));
            }
        }
    }
}

impl TreeEnd {
    fn of(growing: &GrowingTree) -> Self {
        Self {
            root: encode(&growing.tree.root()),
            position: growing.position,
        }
    }
}

/// What happened between two milestones. `sealed` is `None` if the later of them covers fewer rows than the earlier.
fn describe_change(sealed: Option<u64>, found: u64) -> String {
    match sealed {
        Some(sealed) if found < sealed => {
            format!("{} of {sealed} rows were removed", sealed - found)
        }
        Some(sealed) if found > sealed => {
            format!("{} rows were inserted among {sealed}", found - sealed)
        }
        Some(0) | None => {
            "two checkpoints contradict each other, so history was rewritten".to_owned()
        }
        Some(sealed) => format!("one or more of {sealed} rows were changed or reordered"),
    }
}

/// The positions after one and up to another, with the times at which they were committed.
fn describe_range(after: i64, last: i64) -> String {
    let first = after + 1;
    let start = match after {
        0 => "the start".to_owned(),
        _ => rfc3339(commit_time(after)),
    };
    let end = rfc3339(commit_time(last));

    format!("positions {first} to {last}, logged from {start} to {end}")
}
