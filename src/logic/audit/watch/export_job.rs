//! Exports where the verification of one log stands. From the database, so that every replica shows the same.

use std::time::Duration;

use super::standing::StoredStanding;
use super::verified::Verified;
use crate::adapters::store::Log;
use crate::logic::audit::signer::CheckpointSigner;
use crate::support::jobs::{Job, JobError, JobName, Round};
use crate::support::metrics::METRICS;

const MAX_PAUSE: Duration = Duration::from_secs(10);

pub(crate) struct ExportStanding {
    signer: CheckpointSigner,
    log: Log,
    pause: Duration,
    stored: StoredStanding,
}

impl ExportStanding {
    pub(crate) fn new(signer: CheckpointSigner, log: Log, seal_interval: Duration) -> Self {
        Self {
            signer,
            log,
            pause: seal_interval.min(MAX_PAUSE),
            stored: StoredStanding::default(),
        }
    }
}

impl Job for ExportStanding {
    fn name(&self) -> JobName {
        JobName::new("verify_metrics").part(self.log.name())
    }

    async fn round(&mut self) -> Result<Round, JobError> {
        self.stored.reload(&self.signer, self.log).await?;
        let verified = Verified::of(&self.stored.standing);

        let labels = [("log", self.log.name())];
        let percent = verified.percent_done.unwrap_or(match verified.as_of {
            Some(_) => 100,
            None => 0,
        });
        for (family, value) in [
            (
                &METRICS.verification_findings,
                verified.findings.len() as i64,
            ),
            (&METRICS.verification_time, verified.as_of.unwrap_or(0)),
            (&METRICS.verification_progress, percent.cast_signed()),
        ] {
            family.get_or_create(&labels).set(value);
        }
        Ok(Round::Succeeded)
    }

    async fn pause(&mut self) {
        tokio::time::sleep(self.pause).await;
    }
}
