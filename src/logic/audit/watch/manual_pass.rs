//! Lets the result of `kerfstok verify` count as the last one.

use super::standing::StoredStanding;
use crate::adapters::store::{Log, StoreError};
use crate::logic::audit::error::SealError;
use crate::logic::audit::signer::CheckpointSigner;
use crate::logic::audit::verification::Verification;
use crate::standards::fsc;

/// How often it tries to save, when `serve` keeps saving in between.
const MAX_ATTEMPTS: usize = 20;

pub(crate) struct ManualPass<'a> {
    signer: &'a CheckpointSigner,
    log: Log,
    started_at: i64,
    /// The findings that stood at its start. Only of those can it say that they are gone.
    known_findings: Vec<String>,
}

impl<'a> ManualPass<'a> {
    pub(crate) async fn begin(signer: &'a CheckpointSigner, log: Log) -> Result<Self, StoreError> {
        let stored = StoredStanding::load(signer, log).await?;
        Ok(Self {
            signer,
            log,
            started_at: fsc::now(),
            known_findings: stored.standing.findings,
        })
    }

    /// This also ends the pass of `serve`, which may remember damage that has been repaired since.
    pub(crate) async fn store_result(self, report: &Verification) -> Result<(), SealError> {
        for _ in 0..MAX_ATTEMPTS {
            let mut stored = StoredStanding::load(self.signer, self.log).await?;

            let mut found_meanwhile = stored.standing.findings.clone();
            found_meanwhile.retain(|finding| !self.known_findings.contains(finding));
            stored.standing.complete(self.started_at, &report.findings);
            stored.standing.add_findings(&found_meanwhile);

            if stored.save(self.signer, self.log).await? {
                return Ok(());
            }
        }
        Err(StoreError::Failed("others kept storing theirs first".into()).into())
    }
}
