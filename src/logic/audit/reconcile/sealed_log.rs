//! Reads the log of a Manager that serves checkpoints, from our bookmark on if the run has a period.
//!
//! A shortcut never leads to a finding about history. When one does not add up, the whole log is read, and that decides.

use std::time::Duration;

use super::error::ReconcileError;
use super::expectations::{Expectations, seconds};
use super::gathering::{Gathering, Way, all_oldest_first};
use super::history::{History, Verified};
use super::objection::Kind;
use super::place::{Bookmark, Mark};
use super::replay::Replay;
use super::shortcuts::{SpotCheck, find_bookmark, spot_check};
use super::sides::Side;
use crate::adapters::peer_client::{LogEntry, ManagerError, RemoteLog};
use crate::logic::audit::checkpoint::Checkpoint;
use crate::logic::txlog::RecordStream;
use crate::standards::fsc::{self, MAX_PAGE, rfc3339};

/// So few records are not worth a shortcut that checks less.
const FEW_RECORDS: u64 = MAX_PAGE as u64;
/// How long a Peer gets to seal old records that it may just have imported. Its default interval is ten seconds.
const SECONDS_TO_SEAL: u32 = 15;

pub(super) struct SealedLog<'a, 'h> {
    pub(super) history: &'a mut History<'h>,
    pub(super) current: Verified,
    pub(super) side: Side,
    pub(super) mark: Option<&'a Mark>,
    pub(super) expectations: Expectations,
    /// Whether the run starts again when a purge overtakes it.
    pub(super) may_try_again: bool,
}

pub(super) enum Outcome {
    Read(Box<Reading>),
    /// A purge took records while they were being read.
    Overtaken,
    NeedsWholeLog,
}

pub(super) struct Reading {
    /// The checkpoint after the reading, whose cut may be later.
    pub(super) latest: Checkpoint,
    /// `None` if the next run is to be held against the old mark and the old checkpoint.
    pub(super) next_mark: Option<Mark>,
    /// Whether the history is another than the one that was compared before.
    pub(super) has_left_the_past: bool,
}

impl SealedLog<'_, '_> {
    pub(super) async fn read(
        mut self,
        gathering: &mut Gathering<'_>,
    ) -> Result<Outcome, ReconcileError> {
        let takes_shortcuts = gathering.window.is_some();
        let Some(replay) = self.replay(gathering).await? else {
            return Ok(Outcome::NeedsWholeLog);
        };

        let mut newest_skipped = Some(0);
        let mut is_checked = true;
        if replay.is_unbroken() && !replay.skipped().is_empty() {
            newest_skipped = self.read_window(gathering).await?;
            is_checked = self.check_skipped(&replay, gathering).await?;
        }

        // The Peer may have purged meanwhile, and then its checkpoint has a new cut.
        let latest = self.history.latest().await?;
        let latest = latest.unwrap_or_else(|| self.current.checkpoint.clone());
        let mut next_mark = None;

        if replay.was_overtaken(&latest) {
            if self.may_try_again {
                return Ok(Outcome::Overtaken);
            }
            let text = format!(
                "Peer {} moved its cut each time that its log was read, so its checkpoint cannot be verified",
                latest.iss
            );
            let objection = self.current.objection(Kind::MovingCut, text);
            gathering.report.object(objection);
        } else if takes_shortcuts && !(replay.is_unbroken() && is_checked) {
            return Ok(Outcome::NeedsWholeLog);
        } else if replay.judge(self.expectations, &mut gathering.report) {
            self.await_seal(&replay, gathering).await?;
            next_mark = Some(replay.next_mark(newest_skipped));
        }

        Ok(Outcome::Read(Box::new(Reading {
            has_left_the_past: replay.has_left_the_past(),
            latest,
            next_mark,
        })))
    }

    /// `None` if the Manager refuses our cursor, and no other is to be had.
    async fn replay(
        &self,
        gathering: &mut Gathering<'_>,
    ) -> Result<Option<Replay>, ReconcileError> {
        let bookmark = match gathering.window {
            Some(_) => self.bookmark().await,
            None => None,
        };
        let Some(size) = bookmark.as_ref().map(|bookmark| bookmark.tree.size()) else {
            return self.replay_from(None, gathering).await;
        };
        if let Some(replay) = self.replay_from(bookmark, gathering).await? {
            return Ok(Some(replay));
        }

        match find_bookmark(self.history.manager, size).await {
            Some(bookmark) => self.replay_from(Some(bookmark), gathering).await,
            None => Ok(None),
        }
    }

    /// `None` to start at the cut.
    async fn bookmark(&self) -> Option<Bookmark> {
        let current = &self.current.checkpoint;
        let purged = current.purged_leaves();

        if let Some(bookmark) = self.mark.and_then(|mark| mark.bookmark.as_ref()) {
            return (bookmark.tree.size() > purged).then(|| bookmark.clone());
        }

        // To the first run, nothing under the current checkpoint is new.
        let seen = self.mark.map_or(&current.tree, |mark| &mark.seen);
        let size = seen.size().saturating_sub(1);
        if size <= purged + FEW_RECORDS {
            return None;
        }
        find_bookmark(self.history.manager, size).await
    }

    /// `None` if the Manager refuses the bookmark's cursor.
    async fn replay_from(
        &self,
        bookmark: Option<Bookmark>,
        gathering: &mut Gathering<'_>,
    ) -> Result<Option<Replay>, ReconcileError> {
        let mut log = RemoteLog::new(self.history.manager.clone(), all_oldest_first());
        let mut tries_bookmark = bookmark.is_some();
        if let Some(bookmark) = &bookmark {
            log = log.starting_at(&bookmark.cursor);
        }
        let kept = self.history.kept.clone();
        let mut replay = Replay::new(self.current.clone(), kept, self.mark.cloned(), bookmark);

        loop {
            // The last page has no cursor. So one page ends just before the last leaf, and its cursor is the bookmark.
            log.limit_pages_to(match replay.leaves_to_come() {
                0 | 1 => MAX_PAGE as u64,
                leaves => leaves - 1,
            });
            let page = match log.next_entries().await {
                Err(error @ ManagerError::Refused { .. }) if tries_bookmark => {
                    tracing::info!("the cursor of the last run is of no use: {error}");
                    return Ok(None);
                }
                page => page?,
            };
            if page.is_empty() {
                return Ok(Some(replay));
            }
            tries_bookmark = false;

            gathering.count_page(page.len());
            for entry in page {
                let is_new = match &entry {
                    LogEntry::Record(record) => replay.push(record),
                    LogEntry::Unreadable(_) => replay.skip_unreadable(),
                };
                gathering.add(entry, self.side, if is_new { Way::New } else { Way::Old })?;
            }
            if let Some(cursor) = log.cursor() {
                replay.note_cursor(cursor);
            }
        }
    }

    /// Reads the part of the window that lies before the bookmark. Gives the latest date there, if that is known.
    async fn read_window(
        &self,
        gathering: &mut Gathering<'_>,
    ) -> Result<Option<i64>, ReconcileError> {
        let mut query = gathering.window.clone().unwrap_or_else(all_oldest_first);
        let known_newest = self.mark.and_then(|mark| mark.newest);
        let after = query.after.unwrap_or(-1);

        if let Some(newest) = known_newest {
            if newest <= after {
                return Ok(known_newest);
            }
            query.before = Some(query.before.unwrap_or(i64::MAX).min(newest + 1));
        }
        let is_open_ended = query.before.is_none();

        let records = RecordStream::remote(self.history.manager.clone(), query);
        let newest = gathering.add_by_time(records, self.side).await?;
        Ok(known_newest.or(is_open_ended.then_some(newest.unwrap_or(after))))
    }

    /// False if the skipped records have to be read after all.
    async fn check_skipped(
        &self,
        replay: &Replay,
        gathering: &mut Gathering<'_>,
    ) -> Result<bool, ReconcileError> {
        let current = &self.current.checkpoint;
        let peer = &current.iss;
        let skipped = replay.skipped();
        let count = skipped.end - skipped.start;

        let how = match spot_check(self.history.manager, &current.tree, skipped).await? {
            SpotCheck::Passed => "some of them were checked by proof",
            SpotCheck::NoProofs if count > FEW_RECORDS => {
                "it serves no proofs, so only a run without a period checks them"
            }
            SpotCheck::NoProofs | SpotCheck::Unanswered => return Ok(false),
            SpotCheck::Failed { index } => {
                let text = format!("Peer {peer} gave a false proof of its record number {index}");
                let objection = self.current.objection(Kind::FalseProof, text);
                gathering.report.object(objection);
                return Ok(false);
            }
        };

        let note = format!("{count} older records of Peer {peer} were skipped: {how}");
        gathering.report.notes.push(note);
        Ok(true)
    }

    /// An old record that no checkpoint covers has long been served, or has just been imported. A short wait tells.
    ///
    /// The date is only the record's own claim, so this finding is not kept. What we have seen for ourselves is.
    async fn await_seal(
        &mut self,
        replay: &Replay,
        gathering: &mut Gathering<'_>,
    ) -> Result<(), ReconcileError> {
        let horizon = fsc::now() - seconds(self.expectations.max_unsealed);
        let Some(oldest) = replay.oldest_unsealed().filter(|date| *date < horizon) else {
            return Ok(());
        };
        if gathering.report.has_objected(Kind::LongUnsealed) {
            return Ok(());
        }

        let current = &self.current.checkpoint;
        for _ in 0..SECONDS_TO_SEAL {
            let latest = self.history.latest().await?;
            if latest.is_some_and(|latest| latest.tree.size() > current.tree.size()) {
                return Ok(());
            }
            tokio::time::sleep(Duration::from_secs(1)).await;
        }

        gathering.report.object_for_now(format!(
            "Peer {} serves records from {} on that no checkpoint covers",
            current.iss,
            rfc3339(oldest)
        ));
        Ok(())
    }
}
