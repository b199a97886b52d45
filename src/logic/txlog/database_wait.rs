//! One `write_timeout` for all that a call waits for in its gateway's database.

use std::time::{Duration, Instant};

use http::Extensions;

use crate::adapters::store::StoreError;

/// How long a call has waited for the database so far. It travels in the request's extensions.
///
/// It is a sum and not a deadline, so that a slow PDP, Manager or Service takes no time away from a healthy database.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct DatabaseWait(Duration);

impl DatabaseWait {
    pub(crate) fn of(extensions: &Extensions) -> Self {
        extensions.get().copied().unwrap_or_default()
    }

    pub(crate) fn store_in(self, extensions: &mut Extensions) {
        if !self.0.is_zero() {
            extensions.insert(self);
        }
    }

    pub(crate) fn add(&mut self, waited: Duration) {
        self.0 += waited;
    }

    /// Waits for `work` for what is left of `write_timeout`. The work must itself give up after a whole one.
    pub(crate) async fn wait_for<T>(
        &mut self,
        write_timeout: Duration,
        work: impl Future<Output = Result<T, StoreError>>,
    ) -> Result<T, StoreError> {
        let began = Instant::now();

        // Most calls wait only once, and need no second timer.
        let outcome = if self.0.is_zero() {
            work.await
        } else {
            let left = write_timeout.saturating_sub(self.0);
            let in_time = tokio::time::timeout(left, work).await;
            in_time.unwrap_or(Err(StoreError::Timeout(write_timeout)))
        };

        self.add(began.elapsed());
        outcome
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const WRITE_TIMEOUT: Duration = Duration::from_secs(3600);

    #[tokio::test]
    async fn a_call_that_has_used_its_time_waits_no_more() {
        let mut wait = DatabaseWait::default();
        wait.add(WRITE_TIMEOUT);

        let outcome: Result<(), _> = wait.wait_for(WRITE_TIMEOUT, std::future::pending()).await;

        assert!(matches!(outcome, Err(StoreError::Timeout(WRITE_TIMEOUT))));
    }
}
