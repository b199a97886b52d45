//! What the console, `check` and the metrics show of the verification of one log.

use super::standing::{Standing, StoredStanding};
use crate::adapters::store::{Log, StoreError};
use crate::logic::audit::signer::CheckpointSigner;
use crate::standards::fsc;

/// The same as in deploy/alerts.yaml.
const MAX_AGE_SECONDS: i64 = 30 * 24 * 3600;
/// A result that is dated further ahead than this was signed under a wrong clock.
const MAX_CLOCK_SKEW_SECONDS: i64 = 300;

pub(crate) struct Verified {
    /// When the last complete pass began. Each row that was sealed by then has been checked since.
    pub(crate) as_of: Option<i64>,
    pub(crate) findings: Vec<String>,
    /// `None` between two passes.
    pub(crate) percent_done: Option<u64>,
    /// When the pass that is under way began.
    pass_started_at: Option<i64>,
}

impl Verified {
    pub(crate) async fn load(signer: &CheckpointSigner, log: Log) -> Result<Self, StoreError> {
        let stored = StoredStanding::load(signer, log).await?;
        Ok(Self::of(&stored.standing))
    }

    pub(super) fn of(standing: &Standing) -> Self {
        let latest_believed = fsc::now() + MAX_CLOCK_SKEW_SECONDS;
        let pass = standing.pass.as_ref();

        Self {
            as_of: standing.as_of.filter(|time| *time <= latest_believed),
            findings: standing.findings.clone(),
            percent_done: pass.map(|pass| pass.percent_done()),
            pass_started_at: pass.map(|pass| pass.started_at),
        }
    }

    pub(crate) fn is_too_old(&self) -> bool {
        let since = self.as_of.or(self.pass_started_at);
        since.is_some_and(|time| fsc::now() - time > MAX_AGE_SECONDS)
    }
}
