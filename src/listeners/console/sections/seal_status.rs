//! How far a log is sealed and verified.

use crate::adapters::store::{Log, StoreError};
use crate::listeners::admin::Admin;
use crate::logic::audit::watch::Verified;
use crate::logic::audit::{Checkpoint, SealError};
use crate::standards::fsc;
use crate::support::metrics::METRICS;

pub(crate) struct SealStatus {
    pub(crate) log: Log,
    /// The latest checkpoint, if there is one. The error says why it does not count as this Peer's.
    pub(crate) latest: Result<Option<Checkpoint>, String>,
    /// When the oldest row that no checkpoint covers was committed, in Unix seconds.
    pub(crate) unsealed_since: Option<i64>,
    pub(crate) verified: Verified,
}

impl SealStatus {
    pub(crate) async fn load(admin: &Admin, log: Log) -> Result<Self, StoreError> {
        let latest = match admin.checkpoint_signer.latest(log).await {
            Ok(Some(opened)) => Ok(Some(opened.checkpoint)),
            Ok(None) => Ok(None),
            Err(SealError::Store(error)) => return Err(error),
            Err(error) => Err(error.to_string()),
        };

        let sealed_through = match &latest {
            Ok(Some(checkpoint)) => checkpoint.position,
            Ok(None) | Err(_) => 0,
        };
        let first_unsealed = admin.store.first_row(log, sealed_through).await?;

        // A wrong clock may have put the positions ahead. The sealing job knows how long it has seen the row wait.
        let lag = METRICS.seal_lag.get_or_create(&[("log", log.name())]).get();
        let seen_since = fsc::now() - lag;
        let unsealed_since = first_unsealed.map(|row| seen_since.min(row.committed_at));

        Ok(Self {
            log,
            latest,
            unsealed_since,
            verified: Verified::load(&admin.checkpoint_signer, log).await?,
        })
    }
}
