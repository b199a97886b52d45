//! The checks of a log that read no rows: what its seals say, and whether the rest of the database agrees.
//!
//! 1. Report the commits that a writer has found to be lost. Open every stored checkpoint, which checks its signature.
//! 2. Check the cut: the database must hide exactly the rows that it covers, and those must have expired.
//! 3. Add the checkpoints that were kept elsewhere. Only those can show that the whole database was put back.

use super::checkpoint::{Checkpoint, KeptCheckpoint};
use super::checkpoint_file::CheckpointFile;
use super::error::SealError;
use super::retention::Period;
use super::seals::Seals;
use super::signer::CheckpointSigner;
use super::verification::Verification;
use crate::adapters::store::{Log, SealState};
use crate::standards::fsc::{self, rfc3339};
use crate::support::text::quoted;

pub(super) struct Survey {
    pub(super) report: Verification,
    /// `None` if a finding leaves nothing to hold the rows against.
    pub(super) ground: Option<Ground>,
}

/// What a replay stands on, all from one snapshot.
pub(super) struct Ground {
    pub(super) seals: Seals,
    /// The position up to which the database hides the rows.
    pub(super) hidden_through: i64,
    pub(super) head: i64,
}

impl Survey {
    /// `kept` must have been read before this is called, or a new file would look like a rollback.
    pub(super) async fn make(
        signer: &CheckpointSigner,
        log: Log,
        kept: &[CheckpointFile],
        retention: Option<&Period>,
    ) -> Result<Self, SealError> {
        let mut report = Verification::new(log);

        let ground = match check_seals(signer, log, kept, retention, &mut report).await {
            Ok(ground) => Some(ground),
            // It cannot go on, but what it has found until then stands.
            Err(SealError::Tampered(finding)) => {
                report.add_finding(finding);
                None
            }
            Err(error) => return Err(error),
        };
        Ok(Self { report, ground })
    }
}

async fn check_seals(
    signer: &CheckpointSigner,
    log: Log,
    kept: &[CheckpointFile],
    retention: Option<&Period>,
    report: &mut Verification,
) -> Result<Ground, SealError> {
    let store = signer.store();
    for loss in store.undeclared_losses(log).await? {
        report.add_finding(loss.to_string());
    }

    let stored = store.all_seals(log).await?;
    let mut seals = open_seals(signer, log, &stored, report).await?;

    report.purged = seals.latest.purged_leaves();
    check_hidden_rows(&seals.latest, stored.cut, report);
    note_restore(&seals.latest, report);
    check_retention(&seals.latest, retention, report);

    add_kept_checkpoints(signer, log, kept, &mut seals, report).await?;
    check_end_of_log(&stored, report);

    Ok(Ground {
        seals,
        hidden_through: stored.cut,
        head: stored.head,
    })
}

async fn open_seals(
    signer: &CheckpointSigner,
    log: Log,
    stored: &SealState,
    report: &mut Verification,
) -> Result<Seals, SealError> {
    if let Some(seals) = Seals::open(signer, log, stored).await? {
        report.sealed_at = Some(seals.latest.iat);
        return Ok(seals);
    }

    let was_sealed_before = !stored.earlier.is_empty() || !stored.of_peers.is_empty();
    if was_sealed_before {
        report.add_finding("the latest checkpoint has been removed");
    }
    Ok(Seals::none_yet(signer, log))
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

/// Makes a milestone of each checkpoint from elsewhere, or says why a replay cannot pass it.
async fn add_kept_checkpoints(
    signer: &CheckpointSigner,
    log: Log,
    files: &[CheckpointFile],
    seals: &mut Seals,
    report: &mut Verification,
) -> Result<(), SealError> {
    let mut before_restore = Vec::new();
    let mut before_cut = Vec::new();

    for file in files {
        let Some(kept) = file.checkpoint_of(log.name()) else {
            continue;
        };
        // Before its signature is checked, for the restore may have taken its certificate too.
        if let Some(signed_at) = outdated_by_restore(&kept, &seals.latest) {
            before_restore.push(signed_at);
            continue;
        }

        // One stray file must not keep the rows from being checked.
        let kept = match signer.open(kept.jws, log.name()).await {
            Ok(kept) => kept,
            Err(SealError::Tampered(problem)) => {
                report.add_finding(format!("in a file that was kept elsewhere, {problem}"));
                continue;
            }
            Err(error) => return Err(error),
        };

        let size_then = kept.tree.size();
        let size_now = seals.latest.tree.size();
        if kept.position > seals.latest.position || size_then > size_now {
            let date = rfc3339(kept.iat);
            report.add_finding(format!(
                "rollback: {size_then} rows were sealed on {date}, and the log now ends after {size_now}"
            ));
        } else if kept.position < seals.latest.cut_position() {
            before_cut.push(kept.iat);
        } else {
            seals.insert_milestone(kept);
        }
    }

    let why = "covers only purged rows, so it proves nothing now";
    note_unused(&before_cut, why, report);
    let why = "is from before the declared restore, so it is left out";
    note_unused(&before_restore, why, report);
    Ok(())
}

/// When it says that it was signed, if a declared restore has put it out of use.
fn outdated_by_restore(kept: &KeptCheckpoint<'_>, latest: &Checkpoint) -> Option<i64> {
    let claimed = Checkpoint::claimed(kept.jws).ok()?;
    let is_outdated = kept.yields_to_restore && latest.restored_since(&claimed).is_some();
    is_outdated.then_some(claimed.iat)
}

/// One note for all of them, because a folder may have thousands.
fn note_unused(signed_at: &[i64], why: &str, report: &mut Verification) {
    let Some(&newest) = signed_at.iter().max() else {
        return;
    };

    let date = rfc3339(newest);
    report.add_note(match signed_at.len() - 1 {
        0 => format!("the checkpoint of {date} {why}"),
        older => format!("the checkpoint of {date} {why}, like {older} older ones"),
    });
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
