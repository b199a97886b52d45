//! Shares revocation lists, through the database, with replicas, commands and the next start.

use std::time::Duration;

use crate::adapters::peer_client::StoredCrls;
use crate::adapters::store::Store;
use crate::pki::Trust;
use crate::support::jobs::{Job, JobError, JobName, Round};

const INTERVAL: Duration = Duration::from_secs(1);
const SHARE_CRLS: JobName = JobName::new("stored_crls");

pub(crate) struct ShareCrls {
    trust: Trust,
    stored: StoredCrls,
}

impl ShareCrls {
    /// Returns with the stored lists in force, so that a restart lets nobody in who was shut out before it.
    pub(crate) async fn open(trust: Trust, store: Store) -> Self {
        let mut stored = StoredCrls::new(store);

        if let Some(revocations) = trust.revocations()
            && let Err(error) = stored.read(revocations).await
        {
            SHARE_CRLS.failed(error);
        }
        Self { trust, stored }
    }
}

impl Job for ShareCrls {
    fn name(&self) -> JobName {
        SHARE_CRLS
    }

    async fn round(&mut self) -> Result<Round, JobError> {
        if let Some(revocations) = self.trust.revocations() {
            self.stored.read(revocations).await?;
            self.stored.write(revocations).await?;
        }
        Ok(Round::Succeeded)
    }

    async fn pause(&mut self) {
        tokio::time::sleep(INTERVAL).await;
    }
}
