//! Makes the passes of `kerfstok verify` over one log, slowly and without end. Replicas take turns.
//!
//! One turn goes like this:
//!
//! 1. Read the standing. If its rest is over, take the lease.
//! 2. Survey the seals, unless this process has lately done so. A pass can take weeks, and a rollback should not wait.
//! 3. Go on with the pass, or begin one. After each step, rest for as long as the rate asks.
//! 4. Save the standing when the turn is over, the pass is complete, or there is a new finding.
//!
//! It only reads, in short snapshots, except for the lease and that one row.

use std::time::{Duration, Instant};

use super::standing::{Rest, Standing, StoredStanding};
use crate::adapters::store::Log;
use crate::logic::audit::checkpoint_file::CheckpointFile;
use crate::logic::audit::checkpoint_folder::{CheckpointFolder, FolderContents};
use crate::logic::audit::error::SealError;
use crate::logic::audit::journal::Journal;
use crate::logic::audit::proofs::Pace;
use crate::logic::audit::replay::{Replay, Step};
use crate::logic::audit::retention::Period;
use crate::logic::audit::signer::CheckpointSigner;
use crate::logic::audit::survey::Survey;
use crate::logic::audit::verifier::Verifier;
use crate::standards::fsc;
use crate::support::jobs::{Job, JobError, JobName, Round};

/// A restart loses at most the work of one turn.
const TURN: Scaled = Scaled::new(6, Duration::from_secs(60));
const REST_BETWEEN_PASSES: Scaled = Scaled::new(30, Duration::from_secs(3600));
const SURVEY_LASTS: Scaled = Scaled::new(360, Duration::from_secs(3600));
const PAUSE_BETWEEN_ROUNDS: Scaled = Scaled::new(1, Duration::from_secs(2));
/// With a shorter seal interval, the times above get no shorter.
const MIN_SEAL_INTERVAL: Duration = Duration::from_millis(100);

/// Whatever the rate, it rests this many times as long as it works. So large rows or a busy database slow it down.
const REST_PER_WORK: u32 = 3;
/// Over a year of daily files, so that a rollback is not forgotten when the files of the new history pile up.
const MAX_KEPT_FILES: usize = 400;

/// So many seal intervals, up to a limit.
struct Scaled {
    intervals: u32,
    limit: Duration,
}

pub(crate) struct VerifySettings {
    pub(crate) rows_per_second: usize,
    pub(crate) seal_interval: Duration,
    pub(crate) retention: Option<Period>,
    pub(crate) folder: Option<CheckpointFolder>,
}

pub(crate) struct VerifyJob {
    signer: CheckpointSigner,
    log: Log,
    settings: VerifySettings,
    stored: StoredStanding,
    surveyed: Option<Surveyed>,
    has_had_turn: bool,
}

struct Surveyed {
    survey: Survey,
    at: Instant,
    /// How long it took.
    cost: Duration,
    /// When the pass began that it was made for.
    pass_started_at: i64,
    /// False if a file in the folder could not be read.
    is_complete: bool,
}

impl VerifyJob {
    pub(crate) fn new(signer: CheckpointSigner, log: Log, settings: VerifySettings) -> Self {
        Self {
            signer,
            log,
            settings,
            stored: StoredStanding::default(),
            surveyed: None,
            has_had_turn: false,
        }
    }

    /// Works on `standing`, and gives the rest that must follow.
    async fn take_turn(&mut self, standing: &mut Standing) -> Result<Duration, SealError> {
        // The lease is a tenth shorter than the turn, and the standing must be saved within it.
        let ends = Instant::now() + self.length_of(&TURN) * 8 / 10;
        let between_passes = self.length_of(&REST_BETWEEN_PASSES);

        let surveyed = self.survey_for(standing).await?;
        let surveyed = &*self.surveyed.insert(surveyed);
        let survey = &surveyed.survey;
        let mut has_news = standing.add_findings(&survey.report.findings);

        let Some(ground) = &survey.ground else {
            // No row can be checked, so this is no result, and the earlier findings stand.
            self.surveyed = None;
            return Ok(between_passes);
        };
        // A copy, because a step that fails may leave it halfway.
        let new_pass = || Replay::from_cut(ground, surveyed.pass_started_at);
        let mut replay = standing.pass.clone().unwrap_or_else(new_pass);

        loop {
            let began = Instant::now();
            let step = replay.step(self.signer.store(), self.log, &ground.seals.milestones);
            let rows = match step.await {
                Ok(Step::Read(rows)) => rows,
                Ok(Step::Done) => break,
                // The new cut is further than this pass had come, so a new pass from there loses nothing.
                Err(SealError::Overtaken) => {
                    standing.pass = None;
                    return Ok(Duration::ZERO);
                }
                Err(error) => return Err(error),
            };
            has_news |= standing.add_findings(&replay.findings_so_far());

            let rest = rest_after(rows, began.elapsed(), self.settings.rows_per_second);
            if has_news || Instant::now() + rest >= ends {
                standing.pass = Some(replay);
                return Ok(rest);
            }
            tokio::time::sleep(rest).await;
        }

        // Kept while the conclusion can still fail.
        let replay = &*standing.pass.insert(replay);
        let started_at = replay.started_at;
        let verifier = Verifier::new(self.signer.clone());
        let conclusion = verifier.conclude(self.log, survey, replay, Pace::Background);
        let mut findings = conclusion.await?.findings;

        // A file that could not be read may be the very one that showed a rollback.
        if !surveyed.is_complete {
            findings.append(&mut standing.findings);
        }
        standing.complete(started_at, &findings);
        Ok(between_passes.max(surveyed.cost * REST_PER_WORK))
    }

    /// The survey to work with. This drops a pass that is of a history which a declared restore has broken off.
    async fn survey_for(&mut self, standing: &mut Standing) -> Result<Surveyed, SealError> {
        if let Some(pass) = &standing.pass
            && let Some(surveyed) = self.surveyed.take()
            && surveyed.pass_started_at == pass.started_at
            && surveyed.at.elapsed() < self.length_of(&SURVEY_LASTS)
            && let Ok(Some(latest)) = self.signer.latest(self.log).await
            && latest.checkpoint.restored == pass.goal.restored
        {
            return Ok(surveyed);
        }

        let kept = match &self.settings.folder {
            Some(folder) => folder.read(MAX_KEPT_FILES).await,
            None => FolderContents::default(),
        };
        if let Some(failure) = kept.failures.first() {
            self.name()
                .failed(format_args!("`seal.checkpoint_folder`: {failure}"));
        }

        let at = Instant::now();
        let now = fsc::now();
        let retention = self.settings.retention.as_ref();
        let mut survey = Survey::make(&self.signer, self.log, &kept.files, retention).await?;
        if self.log == Log::Records {
            let journal = Journal::new(self.signer.clone());
            let report = journal
                .verify(&CheckpointFile::of_journal(&kept.files))
                .await?;
            survey.report.add_findings_of_journal(&report);
        }

        if let Some(ground) = &survey.ground {
            let restored = &ground.seals.latest.restored;
            standing
                .pass
                .take_if(|pass| pass.goal.restored != *restored);
        }
        Ok(Surveyed {
            survey,
            at,
            cost: at.elapsed(),
            pass_started_at: standing.pass.as_ref().map_or(now, |pass| pass.started_at),
            is_complete: kept.failures.is_empty(),
        })
    }

    fn length_of(&self, scaled: &Scaled) -> Duration {
        let interval = self.settings.seal_interval.max(MIN_SEAL_INTERVAL);
        (interval * scaled.intervals).min(scaled.limit)
    }

    /// Saves what a turn has made of the standing. Its findings are kept also if somebody else has saved meanwhile.
    async fn save(&mut self, standing: Standing) -> Result<Round, SealError> {
        let mut found = standing.findings.clone();
        found.retain(|finding| !self.stored.standing.findings.contains(finding));
        for finding in &found {
            tracing::error!(log = self.log.name(), "verifying has found: {finding}");
        }

        self.stored.standing = standing;
        if self.stored.save(&self.signer, self.log).await? {
            return Ok(Round::Succeeded);
        }

        self.stored.reload(&self.signer, self.log).await?;
        if self.stored.standing.add_findings(&found) {
            self.stored.save(&self.signer, self.log).await?;
        }
        Ok(Round::Inconclusive)
    }
}

impl Job for VerifyJob {
    fn name(&self) -> JobName {
        JobName::new("verify").part(self.log.name())
    }

    async fn round(&mut self) -> Result<Round, JobError> {
        self.stored.reload(&self.signer, self.log).await?;

        // A process that has just started looks at once, for the database may have been changed while it was down.
        if self.has_had_turn && !self.stored.standing.rest.is_over() {
            return Ok(Round::Inconclusive);
        }

        // Before the lease, so that a replica whose certificate has expired leaves the turn to the others.
        self.signer.require_valid_certificate()?;
        let lease = format!("verify {}", self.log.name());
        let turn = self.length_of(&TURN);
        if !self.signer.store().take_lease(lease, turn).await? {
            return Ok(Round::Inconclusive);
        }
        self.has_had_turn = true;

        // Also after a failure, what has been found is saved.
        let mut standing = self.stored.standing.clone();
        let rest = self.take_turn(&mut standing).await;
        standing.rest = Rest::from_now(*rest.as_ref().unwrap_or(&turn));

        let round = self.save(standing).await?;
        rest?;
        Ok(round)
    }

    async fn pause(&mut self) {
        tokio::time::sleep(self.length_of(&PAUSE_BETWEEN_ROUNDS)).await;
    }
}

impl Scaled {
    const fn new(intervals: u32, limit: Duration) -> Self {
        Self { intervals, limit }
    }
}

fn rest_after(rows: u64, worked: Duration, rows_per_second: usize) -> Duration {
    let allowed = Duration::from_secs_f64(rows as f64 / rows_per_second as f64);
    allowed.saturating_sub(worked).max(worked * REST_PER_WORK)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_keeps_to_the_rate_and_to_a_quarter_of_the_time() {
        let millis = Duration::from_millis;

        assert_eq!(rest_after(4000, millis(20), 2000), millis(1980));
        assert_eq!(rest_after(4000, millis(900), 2000), millis(2700));
        assert_eq!(rest_after(0, millis(1), 2000), millis(3));
    }
}
