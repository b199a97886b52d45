//! Replays our own log against its signatures.
//!
//! 1. Report the commits that a writer has found to be lost. Open every stored checkpoint, which checks its signature.
//! 2. Check the cut: the database must hide exactly the rows that it covers, and those must have expired.
//! 3. Add the checkpoints that were kept elsewhere. Only those can show that the whole database was put back.
//! 4. Grow the trees again from the cut, over the rows as they are now. At each *milestone*, a checkpoint over the
//!    whole log, the tree must be the one that was signed. If it is not, the change lies since the milestone before.
//! 5. If all is well so far, the tree of each Peer must be the one in its checkpoint too.
//! 6. Compare what is derived from the rows, as [`super::derived`] describes.
//! 7. Say whether there are rows that no checkpoint covers yet.

use super::checkpoint::Checkpoint;
use super::derived::{DerivedFindings, check_whole_log};
use super::error::SealError;
use super::forest::{Forest, GrowingTree};
use super::proofs::Pace;
use super::retention::Period;
use super::rows::commit_time;
use super::seals::Seals;
use super::signer::CheckpointSigner;
use super::unreadable::UnreadableRows;
use super::verification::Verification;
use crate::adapters::store::{Log, RowBatch, SealState, Store};
use crate::standards::fsc::{self, rfc3339};
use crate::support::text::quoted;

/// How often a log is replayed at most, when purges keep overtaking the replay.
const MAX_ATTEMPTS: usize = 10;
/// A row that has waited this long for its seal is worth a stronger remark.
const LONG_UNSEALED_SECONDS: i64 = 3600;

/// Finds what has changed in a log since it was sealed.
pub(crate) struct Verifier {
    store: Store,
    signer: CheckpointSigner,
}

/// Grows the trees of one log again, over the rows that it has now.
struct Replay<'a> {
    store: &'a Store,
    log: Log,
    progress: &'a (dyn Fn(u64) + Sync),
    /// The position up to which the database hid the rows when the replay began.
    hidden_through: i64,
    forest: Forest,
    derived: DerivedFindings,
    unreadable: &'a mut UnreadableRows,
}

impl Verifier {
    pub(crate) fn new(signer: CheckpointSigner) -> Self {
        Self {
            store: signer.store().clone(),
            signer,
        }
    }

    /// `kept_elsewhere` are checkpoints, each a JWS. `progress` is told the size of each batch of rows.
    pub(crate) async fn verify(
        &self,
        log: Log,
        kept_elsewhere: &[String],
        retention: Option<&Period>,
        progress: &(dyn Fn(u64) + Sync),
    ) -> Result<Verification, SealError> {
        for _ in 0..MAX_ATTEMPTS {
            let mut report = Verification::new(log);
            let attempt = self.attempt(log, kept_elsewhere, retention, progress, &mut report);

            match attempt.await {
                Ok(()) => {}
                // It cannot go on, but what it has found until then stands.
                Err(SealError::Tampered(finding)) => report.add_finding(finding),
                Err(SealError::Overtaken) => continue,
                Err(error) => return Err(error),
            }
            return Ok(report);
        }
        Err(SealError::Overtaken)
    }

    async fn attempt(
        &self,
        log: Log,
        kept_elsewhere: &[String],
        retention: Option<&Period>,
        progress: &(dyn Fn(u64) + Sync),
        report: &mut Verification,
    ) -> Result<(), SealError> {
        for loss in self.store.undeclared_losses(log).await? {
            report.add_finding(loss.to_string());
        }

        let stored = self.store.all_seals(log).await?;
        let mut seals = self.open_seals(log, &stored, report).await?;

        report.purged = seals.latest.purged_leaves();
        check_hidden_rows(&seals.latest, stored.cut, report);
        note_restore(&seals.latest, report);
        check_retention(&seals.latest, retention, report);

        for jws in kept_elsewhere {
            let kept = self.signer.open(jws, log.name()).await?;
            add_kept_checkpoint(kept, &mut seals, report);
        }
        check_end_of_log(&stored, report);

        let mut unreadable = UnreadableRows::default();
        let replay = Replay {
            store: &self.store,
            log,
            progress,
            hidden_through: stored.cut,
            forest: seals.forest_at_cut().noting_blocks(),
            derived: DerivedFindings::default(),
            unreadable: &mut unreadable,
        };
        replay.run(&seals, report).await?;

        let sealed_through = seals.latest.position;
        unreadable
            .look_beyond_the_seals(&self.store, log, sealed_through, stored.head)
            .await?;
        unreadable.add_to(report);
        check_whole_log(&self.signer, log, Pace::Full, report).await?;

        if let Some(row) = self.store.first_row(log, sealed_through).await? {
            note_unsealed_rows(row.committed_at, report);
        }
        Ok(())
    }

    async fn open_seals(
        &self,
        log: Log,
        stored: &SealState,
        report: &mut Verification,
    ) -> Result<Seals, SealError> {
        if let Some(seals) = Seals::open(&self.signer, log, stored).await? {
            report.sealed_at = Some(seals.latest.iat);
            return Ok(seals);
        }

        let was_sealed_before = !stored.earlier.is_empty() || !stored.of_peers.is_empty();
        if was_sealed_before {
            report.add_finding("the latest checkpoint has been removed");
        }
        Ok(Seals::none_yet(&self.signer, log))
    }
}

impl Replay<'_> {
    async fn run(mut self, seals: &Seals, report: &mut Verification) -> Result<(), SealError> {
        for milestone in &seals.milestones {
            self.check_milestone(milestone, report).await?;
        }

        // After another finding the Peers' trees are likely to differ too, and that would say nothing new.
        if report.findings.is_empty() {
            self.check_trees_of_peers(seals, report);
        }
        self.derived.add_to(report);
        Ok(())
    }

    async fn check_milestone(
        &mut self,
        milestone: &Checkpoint,
        report: &mut Verification,
    ) -> Result<(), SealError> {
        let position_before = self.forest.whole.position;
        let size_before = self.forest.whole.tree.size();

        let rows_found = self.add_rows_through(milestone.position).await?;
        report.checked += rows_found;

        if !self.forest.whole.matches(milestone) {
            let rows_sealed = milestone.tree.size().checked_sub(size_before);
            let change = describe_change(rows_sealed, rows_found);
            let range = describe_range(position_before, milestone.position);
            report.add_finding(format!("{change} in {range}"));
        }

        // Going on from what was signed, and not from what was found, finds the next damaged range too.
        self.forest.whole = GrowingTree::after(milestone);
        Ok(())
    }

    /// Adds the rows up to the position `last` to the trees, and returns how many there were.
    async fn add_rows_through(&mut self, last: i64) -> Result<u64, SealError> {
        let mut added = 0;
        loop {
            let reached = self.forest.whole.position;
            let RowBatch { rows, cut } = self.store.rows(self.log, reached, last).await?;

            // A purge has moved the cut past the replay, so rows may be missing for a good reason.
            if cut > self.hidden_through && cut > reached {
                return Err(SealError::Overtaken);
            }
            if rows.is_empty() {
                return Ok(added);
            }

            for row in &rows {
                self.forest.push(row);
                self.unreadable.look_at(row);
            }
            self.derived
                .check_batch(self.store, self.log, reached, &rows, &mut self.forest)
                .await?;
            added += rows.len() as u64;
            (self.progress)(rows.len() as u64);
        }
    }

    fn check_trees_of_peers(&self, seals: &Seals, report: &mut Verification) {
        for (peer, replayed) in &self.forest.peers {
            let signed = seals.of_peers.get(peer);
            if signed.is_none_or(|signed| signed.tree != replayed.tree) {
                report.add_finding(format!(
                    "the checkpoint for Peer {peer} is missing or has been put back"
                ));
            }
        }
    }
}

/// The position up to which readers see no rows is not signed itself, so it must be that of the signed cut.
fn check_hidden_rows(latest: &Checkpoint, hidden_through: i64, report: &mut Verification) {
    let signed = latest.cut_position();
    if hidden_through != signed {
        report.add_finding(format!(
            "rows are hidden up to position {hidden_through}, and the signed cut is at {signed}"
        ));
    }
}

fn note_restore(latest: &Checkpoint, report: &mut Verification) {
    if let Some(restore) = &latest.restored {
        let date = rfc3339(restore.at);
        let reason = quoted(&restore.reason);
        report.add_note(format!("a restore was declared on {date}: {reason}"));
    }
}

/// A purge is worth a note. It is a finding if it took rows that the configured `retention` would still keep.
fn check_retention(latest: &Checkpoint, retention: Option<&Period>, report: &mut Verification) {
    let Some(cut) = &latest.cut else {
        return;
    };
    let purge = format!(
        "{} rows up to {} were purged on {}, under a retention of {}",
        cut.tree.size(),
        rfc3339(cut.newest),
        rfc3339(cut.purged_at),
        cut.retention
    );

    // With a restore the operator has vouched for the database as it was then, with this cut in it.
    if let Some(restore) = &latest.restored
        && restore.at >= cut.purged_at
    {
        report.add_note(purge);
        return;
    }

    match retention {
        Some(period) if cut.newest < period.horizon(fsc::now()) => report.add_note(purge),
        Some(period) => report.add_finding(format!(
            "early deletion: {purge}, and the configured retention is {period}"
        )),
        None => report.add_finding(format!(
            "early deletion: {purge}, and the configuration keeps them for ever"
        )),
    }
}

/// Makes a milestone of a checkpoint from elsewhere, or says why a replay cannot pass it.
fn add_kept_checkpoint(kept: Checkpoint, seals: &mut Seals, report: &mut Verification) {
    let date = rfc3339(kept.iat);
    let size_then = kept.tree.size();
    let size_now = seals.latest.tree.size();

    if kept.position > seals.latest.position || size_then > size_now {
        report.add_finding(format!(
            "rollback: {size_then} rows were sealed on {date}, and the log now ends after {size_now}"
        ));
    } else if kept.position < seals.latest.cut_position() {
        report.add_note(format!(
            "the checkpoint of {date} covers only purged rows, so it proves nothing now"
        ));
    } else {
        seals.insert_milestone(kept);
    }
}

/// Every commit moves the head to its last row, so a row beyond the head was not written by Kerfstok.
fn check_end_of_log(stored: &SealState, report: &mut Verification) {
    if let Some(last) = stored.last
        && last > stored.head
    {
        report.add_finding(format!(
            "a row was inserted at position {last}, beyond the end of the log"
        ));
    }
}

fn note_unsealed_rows(waiting_since: i64, report: &mut Verification) {
    if fsc::now() - waiting_since < LONG_UNSEALED_SECONDS {
        report.add_note("the newest rows are not sealed yet");
    } else {
        let date = rfc3339(waiting_since);
        report.add_note(format!(
            "the rows since {date} are not sealed, so nothing vouches for them"
        ));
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
