//! Adds new records to the hourly counts. Every replica may run this.

use std::time::Duration;

use crate::adapters::store::Store;
use crate::support::jobs::{Job, JobError, JobName, Round};

pub(crate) struct CountCalls {
    store: Store,
    interval: Duration,
}

impl CountCalls {
    pub(crate) fn new(store: Store, interval: Duration) -> Self {
        Self { store, interval }
    }
}

impl Job for CountCalls {
    fn name(&self) -> JobName {
        JobName::new("counts")
    }

    async fn round(&mut self) -> Result<Round, JobError> {
        self.store.count_new_records().await?;
        Ok(Round::Succeeded)
    }

    async fn pause(&mut self) {
        tokio::time::sleep(self.interval).await;
    }
}
