//! Plays the journal back, and holds the tables and the kept checkpoints against it.
//!
//! A declared restore vouches for all before it: what was wrong with earlier entries becomes a note.

use super::reader::{Journal, OpenedRow};
use crate::adapters::store::{
    Act, Actor, Holding, Holdings, JournalEntry, JournalSnapshot, Log, digest,
};
use crate::logic::audit::checkpoint::{Checkpoint, KeptCheckpoint};
use crate::logic::audit::error::SealError;
use crate::logic::audit::tree::{LEAF_PREFIX, Tree};
use crate::logic::audit::verification::Verification;
use crate::standards::fsc::{rfc3339, sha256};

const MEND_JOURNAL: &str =
    "Put the journal back from a backup, or find the cause and run `kerfstok declare-restore`";
const MEND_TABLE: &str = "Put the row back as it was, have a signature placed again, or accept the tables as they \
    are with `kerfstok declare-restore`";

/// What the entries so far give.
#[derive(Default)]
struct Playback {
    expected: Holdings,
    tree: Tree,
    /// How many entries only say that rows are signed. A first start makes those, as it does the first entry.
    guard_entries: u64,
    last_number: i64,
    last_digest: String,
    last_signed_at: Option<i64>,
    /// What is wrong since the last declared restore.
    breaks: Vec<String>,
    /// How much was wrong before that.
    declared_breaks: usize,
    restored_at: Option<i64>,
    /// The checkpoints from elsewhere that the tree has not matched.
    unmatched: Vec<Checkpoint>,
}

impl Journal {
    pub(crate) async fn verify(
        &self,
        kept_elsewhere: &[KeptCheckpoint<'_>],
    ) -> Result<Verification, SealError> {
        let mut report = Verification {
            log: Self::NAME,
            ..Verification::default()
        };

        // A seal that does not open is a finding of its own log.
        let latest = self.signer.latest(Log::Records).await.ok().flatten();
        let restore = latest.and_then(|latest| latest.checkpoint.restored);
        let restored_at = restore.map(|restore| restore.at);

        let mut kept = Vec::new();
        for KeptCheckpoint {
            jws,
            yields_to_restore,
        } in kept_elsewhere
        {
            let signed_at = Checkpoint::claimed(jws).ok().map(|claimed| claimed.iat);
            if *yields_to_restore && restored_at >= signed_at {
                continue;
            }

            match self.signer.open(jws, Self::NAME).await {
                Ok(checkpoint) => kept.push(checkpoint),
                Err(SealError::Tampered(finding)) => report.add_finding(finding),
                Err(error) => return Err(error),
            }
        }

        let snapshot = self.store().journal_snapshot(self.signer.local()).await?;
        let playback = self.play_back(&snapshot, kept).await?;
        playback.add_to(&mut report);

        if report.findings.is_empty() {
            self.check_marks_in_seals(&mut report).await?;
        }

        if snapshot.head == 0 && snapshot.last == 0 {
            report.add_note("it has not begun yet; `kerfstok serve` opens it");
        } else {
            compare(&playback.expected, &snapshot.holdings, &mut report);
        }
        self.check_signatures(&snapshot.signatures, &mut report)
            .await?;
        Ok(report)
    }

    /// Each seal of a log names the entry that was the last then.
    async fn check_marks_in_seals(&self, report: &mut Verification) -> Result<(), SealError> {
        for log in Log::BOTH {
            if let Ok(Some(latest)) = self.signer.latest(log).await
                && let Some(mark) = latest.checkpoint.journal
                && !self.store().journal_has(&mark).await?
            {
                report.add_finding(format!(
                    "it no longer has the entry {} that the seal of the {} names. {MEND_JOURNAL}",
                    mark.number,
                    log.name()
                ));
            }
        }
        Ok(())
    }

    /// A signed checkpoint over all entries, to be kept elsewhere. `None` while it has only begun.
    pub(crate) async fn checkpoint(&self) -> Result<Option<String>, SealError> {
        let snapshot = self.store().journal_snapshot(self.signer.local()).await?;
        let playback = self.play_back(&snapshot, Vec::new()).await?;

        if let Some(problem) = playback.breaks.first() {
            return Err(SealError::Tampered(format!("in the journal, {problem}")));
        }
        if playback.tree.size() - playback.guard_entries <= 1 {
            return Ok(None);
        }

        let checkpoint = Checkpoint {
            tree: playback.tree,
            position: playback.last_number,
            ..self.signer.empty_checkpoint(Self::NAME)
        };
        let credential = self.signer.local().credential.get();
        self.store()
            .remember_certificate(credential.chain())
            .await?;
        self.signer.sign(&checkpoint).map(Some)
    }

    /// Enters the restore, and each way in which the tables differ from the journal.
    pub(crate) async fn declare_restore(
        &self,
        reason: &str,
        actor: &Actor,
    ) -> Result<(), SealError> {
        let store = self.store();
        let author = self.author(actor);

        loop {
            store.open_journal(author).await?;
            let snapshot = store.journal_snapshot(self.signer.local()).await?;
            let expected = self.play_back(&snapshot, Vec::new()).await?.expected;

            let through = snapshot.head.max(snapshot.last);
            if store
                .note_restore(author, reason, &expected, through)
                .await?
            {
                return Ok(());
            }
        }
    }

    async fn play_back(
        &self,
        snapshot: &JournalSnapshot,
        kept: Vec<Checkpoint>,
    ) -> Result<Playback, SealError> {
        let mut playback = Playback {
            unmatched: kept,
            ..Playback::default()
        };

        let mut query = Self::from_the_start();
        while let Some(rows) = self.next_rows(&mut query).await? {
            // Later entries tell of changes that the snapshot does not have.
            for opened in rows
                .iter()
                .filter(|opened| opened.row.number <= snapshot.last)
            {
                playback.push(opened);
            }
        }

        playback.require_entries_through(snapshot.head);
        Ok(playback)
    }
}

impl Playback {
    fn push(&mut self, OpenedRow { row, entry }: &OpenedRow) {
        let number = row.number;
        let has_gap = self.require_entries_through(number.saturating_sub(1));

        match entry {
            Ok(entry) => {
                if !has_gap && entry.previous != self.last_digest {
                    self.breaks.push(format!(
                        "entry {number} does not follow the entry before it"
                    ));
                }
                self.apply(entry);
            }
            Err(why) => self
                .breaks
                .push(format!("entry {number} is not this Peer's: {why}")),
        }
        self.last_number = number;
        self.last_digest = digest(row.jws());

        self.tree
            .push(sha256(&[&[LEAF_PREFIX], row.jws().as_bytes()].concat()));
        self.unmatched.retain(|kept| kept.tree != self.tree);
    }

    /// True if some are missing.
    fn require_entries_through(&mut self, number: i64) -> bool {
        let has_gap = number > self.last_number;
        if has_gap {
            let first = self.last_number + 1;
            self.breaks
                .push(format!("the entries {first} to {number} have been removed"));
        }
        has_gap
    }

    fn apply(&mut self, entry: &JournalEntry) {
        for (name, value) in &entry.deed.found {
            if self.expected.values.get(name) != value.as_ref() {
                let number = entry.number;
                self.breaks.push(format!(
                    "{name} was changed without an entry, before entry {number}"
                ));
            }
        }
        self.expected.apply(&entry.deed);
        self.last_signed_at = Some(entry.iat);
        self.guard_entries += u64::from(entry.deed.act == Act::Guard);

        if entry.deed.act == Act::Restore {
            self.restored_at = Some(entry.iat);
            self.declared_breaks += self.breaks.len();
            self.breaks.clear();
        }
    }

    fn add_to(&self, report: &mut Verification) {
        report.checked = self.tree.size();
        report.sealed_at = self.last_signed_at;

        for problem in &self.breaks {
            report.add_finding(format!("{problem}. {MEND_JOURNAL}"));
        }
        if let Some(at) = self.restored_at.filter(|_| self.declared_breaks > 0) {
            report.add_note(format!(
                "it is broken in {} places before the restore that was declared on {}",
                self.declared_breaks,
                rfc3339(at)
            ));
        }

        for kept in &self.unmatched {
            let explanation = match self.restored_at.filter(|at| *at >= kept.iat) {
                Some(at) => format!(
                    "A restore was declared on {}; keep a new checkpoint",
                    rfc3339(at)
                ),
                None => MEND_JOURNAL.to_owned(),
            };
            report.add_finding(format!(
                "it no longer has the {} entries of the checkpoint of {}. {explanation}",
                kept.tree.size(),
                rfc3339(kept.iat)
            ));
        }
    }
}

fn compare(expected: &Holdings, stored: &Holdings, report: &mut Verification) {
    for name in stored.differences(expected) {
        let what_happened = match (expected.values.get(name), stored.values.get(name)) {
            (None, Some(value)) if Holding::may_precede_its_entry(name, value) => continue,
            (None, _) => "has been added",
            (_, None) => "has been removed",
            _ => "has been changed",
        };
        report.add_finding(format!(
            "{name} {what_happened} without an entry. {MEND_TABLE}"
        ));
    }
}
