//! Grows another Peer's tree from the records that it serves, and says what that shows.
//!
//! 1. Start at our bookmark, or else at the current checkpoint's cut.
//! 2. The tree must reach the current checkpoint. Otherwise records are withheld or were changed.
//! 3. On its way the tree must pass the kept checkpoint. Otherwise history was rewritten since the last run.

use super::expectations::{Expectations, cut_margin, seconds};
use super::history::Verified;
use super::objection::{Kind, Objection};
use super::place::{Bookmark, Mark, Unsealed};
use super::report::Report;
use crate::logic::audit::checkpoint::Checkpoint;
use crate::logic::audit::leaf_hasher::LeafHasher;
use crate::logic::audit::tree::{self, Tree};
use crate::standards::fsc::{self, Record, TransactionId, rfc3339};
use crate::support::text::quoted;

/// A longer cursor is followed, and not stored.
const MAX_CURSOR_BYTES: usize = 4096;

pub(super) struct Replay {
    current: Verified,
    kept: Option<Verified>,
    /// From the last run.
    mark: Option<Mark>,
    tree: Tree,
    /// The size at which the tree started.
    first_index: u64,
    hasher: LeafHasher,
    /// Whether the tree has at some moment been exactly that of the checkpoint, or of the mark.
    reached_current: bool,
    reached_kept: bool,
    reached_mark: bool,
    /// Whether a record that the checkpoint covers could not be read, and so not be hashed.
    has_gap: bool,
    bookmark: Option<Bookmark>,
    /// The latest date among the leaves that were read.
    newest: i64,
    /// The records beyond the current checkpoint.
    unsealed: Tally,
    /// The new records that are dated before the cut.
    backdated: Tally,
}

#[derive(Default)]
struct Tally {
    count: u64,
    /// The date and the ID of the oldest.
    oldest: Option<(i64, TransactionId)>,
}

impl Replay {
    pub(super) fn new(
        current: Verified,
        kept: Option<Verified>,
        mark: Option<Mark>,
        bookmark: Option<Bookmark>,
    ) -> Self {
        let tree = match &bookmark {
            Some(bookmark) => bookmark.tree.clone(),
            None => current.checkpoint.tree_at_cut(),
        };
        let mut replay = Self {
            current,
            kept,
            mark,
            first_index: tree.size(),
            tree,
            hasher: LeafHasher::default(),
            reached_current: false,
            reached_kept: false,
            reached_mark: false,
            has_gap: false,
            bookmark,
            newest: 0,
            unsealed: Tally::default(),
            backdated: Tally::default(),
        };

        // A checkpoint may end at the cut, before the first record.
        replay.note_trees_reached();
        replay
    }

    /// Takes the next record, and says whether it has come since the last run.
    pub(super) fn push(&mut self, record: &Record) -> bool {
        let index = self.tree.size() + self.unsealed.count;
        let is_new = (self.mark.as_ref()).is_some_and(|mark| index >= mark.seen.size());

        // A record that was there before may since have been passed by the cut, which is nobody's fault.
        let was_kept = (self.kept.as_ref()).is_some_and(|kept| index < kept.checkpoint.tree.size());
        if !was_kept && self.is_dated_before_cut(record) {
            self.backdated.add(record);
        }

        if self.leaves_to_come() == 0 {
            self.unsealed.add(record);
        } else {
            self.tree.push(self.hasher.hash_record(record));
            self.newest = self.newest.max(record.created_at);
            self.note_trees_reached();
        }
        is_new
    }

    /// Takes note of a record that cannot be read. True if the checkpoint may cover it.
    pub(super) fn skip_unreadable(&mut self) -> bool {
        let is_covered = self.leaves_to_come() > 0;
        self.has_gap |= is_covered;
        is_covered
    }

    /// `cursor` leads to what follows the records so far. One that lies beyond the checkpoint is of no use.
    pub(super) fn note_cursor(&mut self, cursor: &str) {
        if self.unsealed.count == 0 && cursor.len() <= MAX_CURSOR_BYTES {
            self.bookmark = Some(Bookmark {
                cursor: cursor.to_owned(),
                tree: self.tree.clone(),
            });
        }
    }

    pub(super) fn leaves_to_come(&self) -> u64 {
        let signed = self.current.checkpoint.tree.size();
        signed.saturating_sub(self.tree.size())
    }

    /// The leaves that the Peer still has, and that were not read.
    pub(super) fn skipped(&self) -> std::ops::Range<u64> {
        self.current.checkpoint.purged_leaves()..self.first_index
    }

    /// A mismatch proves nothing if the first records went while they were being read.
    pub(super) fn was_overtaken(&self, afterwards: &Checkpoint) -> bool {
        let was_purged = afterwards.purged_leaves() > self.first_index;
        !self.reached_current && was_purged
    }

    /// Whether the records lead from all that we knew to the current checkpoint.
    pub(super) fn is_unbroken(&self) -> bool {
        self.reached_current && !self.has_left_the_past()
    }

    /// Whether the history is another than the one that was compared before.
    pub(super) fn has_left_the_past(&self) -> bool {
        let purged = self.current.checkpoint.purged_leaves();
        let kept = self.kept.as_ref().map(|kept| &kept.checkpoint.tree);
        let seen = self.mark.as_ref().map(|mark| &mark.seen);
        let should_be_passed = |tree: &Tree| tree.size() >= purged;

        (!self.reached_kept && kept.is_some_and(should_be_passed))
            || (!self.reached_mark && seen.is_some_and(should_be_passed))
    }

    /// The date of the oldest record that the checkpoint does not cover.
    pub(super) fn oldest_unsealed(&self) -> Option<i64> {
        self.unsealed.oldest.map(|(date, _)| date)
    }

    /// Where the next run starts. None of the leaves that were skipped is dated after `newest_skipped`.
    pub(super) fn next_mark(&self, newest_skipped: Option<i64>) -> Mark {
        Mark {
            seen: self.tree.clone(),
            bookmark: self.bookmark.clone(),
            newest: newest_skipped.map(|newest| newest.max(self.newest)),
            unsealed: self.still_unsealed().or_else(|| {
                (self.unsealed.count > 0).then(|| Unsealed {
                    size: self.tree.size() + self.unsealed.count,
                    since: fsc::now(),
                })
            }),
        }
    }

    /// Reports what the replay has shown. True if the next run is to be held against the current checkpoint.
    pub(super) fn judge(&self, expectations: Expectations, report: &mut Report) -> bool {
        let current = &self.current.checkpoint;
        self.judge_cut(expectations, report);

        // That record is a finding itself.
        if !self.reached_current && self.has_gap {
            report.notes.push(format!(
                "the checkpoint of Peer {} is not verified, because a record under it cannot be read",
                current.iss
            ));
            return false;
        }
        if !self.reached_current {
            report.object(
                self.current
                    .objection(Kind::Mismatch, self.describe_mismatch()),
            );
            return false;
        }

        report.notes.push(format!(
            "the checkpoint of Peer {} over {} records, of {}, is verified",
            current.iss,
            current.tree.size(),
            rfc3339(current.iat)
        ));
        self.judge_unsealed(expectations, report);

        match &self.kept {
            Some(kept) if !self.reached_kept => self.judge_missed_checkpoint(kept, report),
            _ => true,
        }
    }

    fn note_trees_reached(&mut self) {
        let tree = &self.tree;
        self.reached_current |= *tree == self.current.checkpoint.tree;
        self.reached_kept |= (self.kept.as_ref()).is_some_and(|kept| *tree == kept.checkpoint.tree);
        self.reached_mark |= self.mark.as_ref().is_some_and(|mark| *tree == mark.seen);
    }

    fn is_dated_before_cut(&self, record: &Record) -> bool {
        let current = &self.current.checkpoint;
        current.cut.as_ref().is_some_and(|cut| {
            let margin = cut_margin(current.iat.saturating_sub(cut.newest));
            record.created_at < cut.newest.saturating_sub(margin)
        })
    }

    /// What the last run saw unsealed, if the checkpoint has not caught up with it.
    fn still_unsealed(&self) -> Option<Unsealed> {
        let unsealed = self.mark.as_ref()?.unsealed?;
        (self.unsealed.count > 0 && self.tree.size() < unsealed.size).then_some(unsealed)
    }

    fn judge_unsealed(&self, expectations: Expectations, report: &mut Report) {
        if let Some(Unsealed { since, .. }) = self.still_unsealed()
            && fsc::now() - since > seconds(expectations.max_unsealed)
        {
            let text = format!(
                "Peer {} has served records since {} that no checkpoint covers",
                self.current.checkpoint.iss,
                rfc3339(since)
            );
            report.object(self.current.objection(Kind::LongUnsealed, text));
        }
    }

    fn judge_cut(&self, expectations: Expectations, report: &mut Report) {
        let peer = &self.current.checkpoint.iss;
        let Some(cut) = &self.current.checkpoint.cut else {
            return;
        };
        let newest = rfc3339(cut.newest);

        report.notes.push(format!(
            "Peer {peer} has purged {} records, up to {newest}, under a retention of {}",
            cut.tree.size(),
            quoted(&cut.retention)
        ));
        if let Some(mark) = &self.mark
            && let unseen @ 1.. = cut.tree.size().saturating_sub(mark.seen.size())
        {
            let note =
                format!("{unseen} of those came after the last run, and were never compared");
            report.notes.push(note);
        }

        // The time of the purge is the Peer's own word, so it can only make the cut younger.
        let age = fsc::now().min(cut.purged_at).saturating_sub(cut.newest);
        let least = seconds(expectations.min_retention);
        if age < least - cut_margin(least) {
            let text = format!(
                "Peer {peer} has purged records up to {newest}, which is younger than `reconcile.min_retention` allows"
            );
            report.object(Objection {
                occasion: tree::encode(&cut.tree.root()),
                ..self.current.objection(Kind::YoungCut, text)
            });
        }

        if let Some((date, id)) = self.backdated.oldest {
            let text = format!(
                "Peer {peer} has added {} records that are dated before its own cut of {newest}, such as {id} of {}. \
                 An honest import looks the same, if it is of old records or not in order of date: ask that Peer",
                self.backdated.count,
                rfc3339(date)
            );
            report.object(Objection {
                occasion: format!("{id} {date}"),
                example: Some(id),
                ..self.current.objection(Kind::Backdated, text)
            });
        }
    }

    /// How the served records differ from the current checkpoint.
    fn describe_mismatch(&self) -> String {
        let current = &self.current.checkpoint;
        let peer = &current.iss;
        let date = rfc3339(current.iat);
        let signed = current.tree.size();

        match self.leaves_to_come() {
            0 => format!(
                "the records of Peer {peer} do not match its checkpoint of {date}: history was changed"
            ),
            missing => format!(
                "Peer {peer} signed for {signed} records on {date}, and withholds or removed {missing}"
            ),
        }
    }

    /// The tree never passed the `kept` checkpoint. A declared restore or a purge can explain that.
    fn judge_missed_checkpoint(&self, kept: &Verified, report: &mut Report) -> bool {
        let current = &self.current.checkpoint;
        let peer = &current.iss;
        let kept_date = rfc3339(kept.checkpoint.iat);
        let size_then = kept.checkpoint.tree.size();
        let size_now = current.tree.size();

        let is_shortened = size_now < size_then;
        let text = if is_shortened {
            format!(
                "the history of Peer {peer} is shortened: it signed for {size_then} records on {kept_date}, and for {size_now} now"
            )
        } else {
            format!(
                "the history of Peer {peer} is rewritten: it does not extend its checkpoint of {kept_date}"
            )
        };
        let mut objection = kept.objection(Kind::Rewritten, text);
        objection.signed.push(self.current.to_signed());

        // Later runs go on from the new history.
        if let Some(restore) = current.restored_since(&kept.checkpoint) {
            objection.kind = Kind::Restored;
            objection.text += &format!(
                ". It declared a restore on {}: {}",
                rfc3339(restore.at),
                quoted(&restore.reason)
            );
            report.object(objection);
            return true;
        }

        // The replay started beyond the kept checkpoint, so it could not pass it.
        if !is_shortened && current.purged_leaves() > size_then {
            report.notes.push(format!(
                "its checkpoint of {kept_date} covers only purged records, so it proves nothing now"
            ));
            return true;
        }

        // To dismiss this finding is to accept the new history.
        let is_accepted = report.is_dismissed(&objection);
        report.object(objection);
        is_accepted
    }
}

impl Tally {
    fn add(&mut self, record: &Record) {
        self.count += 1;
        if self.oldest.is_none_or(|(date, _)| record.created_at < date) {
            self.oldest = Some((record.created_at, record.transaction_id));
        }
    }
}
