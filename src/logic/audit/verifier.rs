//! Holds our own log against its signatures.
//!
//! A *pass* has three parts: a [`Survey`] of the seals, a [`Replay`] of the rows in steps, and a conclusion.
//! `kerfstok verify` does them in one go. `serve` does the same three slowly, in `watch/verify_job.rs`.

use super::checkpoint_file::CheckpointFile;
use super::derived::check_whole_log;
use super::error::SealError;
use super::proofs::Pace;
use super::replay::{Replay, Step};
use super::retention::Period;
use super::signer::CheckpointSigner;
use super::survey::Survey;
use super::verification::Verification;
use crate::adapters::store::{Log, Store};
use crate::standards::fsc::{self, rfc3339};

/// How often a log is replayed at most, when purges keep overtaking the replay.
const MAX_ATTEMPTS: usize = 10;
/// A row that has waited this long for its seal is worth a stronger remark.
const LONG_UNSEALED_SECONDS: i64 = 3600;

/// Finds what has changed in a log since it was sealed.
pub(crate) struct Verifier {
    store: Store,
    signer: CheckpointSigner,
}

impl Verifier {
    pub(crate) fn new(signer: CheckpointSigner) -> Self {
        Self {
            store: signer.store().clone(),
            signer,
        }
    }

    /// Makes a whole pass. `progress` is told the size of each batch of rows.
    pub(crate) async fn verify(
        &self,
        log: Log,
        kept_elsewhere: &[CheckpointFile],
        retention: Option<&Period>,
        progress: &(dyn Fn(u64) + Sync),
    ) -> Result<Verification, SealError> {
        for _ in 0..MAX_ATTEMPTS {
            match self.attempt(log, kept_elsewhere, retention, progress).await {
                Err(SealError::Overtaken) => {}
                outcome => return outcome,
            }
        }
        Err(SealError::Overtaken)
    }

    async fn attempt(
        &self,
        log: Log,
        kept_elsewhere: &[CheckpointFile],
        retention: Option<&Period>,
        progress: &(dyn Fn(u64) + Sync),
    ) -> Result<Verification, SealError> {
        let survey = Survey::make(&self.signer, log, kept_elsewhere, retention).await?;
        let Some(ground) = &survey.ground else {
            return Ok(survey.report);
        };

        let milestones = &ground.seals.milestones;
        let mut replay = Replay::from_cut(ground, fsc::now());
        while let Step::Read(rows) = replay.step(&self.store, log, milestones).await? {
            progress(rows);
        }
        self.conclude(log, &survey, &replay, Pace::Full).await
    }

    /// Makes the report of a replay that is done. Checks that are made once for each pass over a log belong here.
    pub(super) async fn conclude(
        &self,
        log: Log,
        survey: &Survey,
        replay: &Replay,
        pace: Pace,
    ) -> Result<Verification, SealError> {
        let mut report = survey.report.clone();
        replay.add_to(&mut report);
        check_whole_log(&self.signer, log, pace, &mut report).await?;

        // Both logs use them, and once is enough.
        if log == Log::Records {
            for name in self.store.unreadable_certificates().await? {
                report.add_finding(format!("the stored certificate {name} cannot be read"));
            }
        }

        if let Some(row) = self.store.first_row(log, replay.goal.position).await? {
            note_unsealed_rows(row.committed_at, &mut report);
        }
        Ok(report)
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
