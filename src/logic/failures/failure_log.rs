//! Takes failures from the request path without waiting, and writes them later.

use std::sync::Arc;
use std::sync::atomic::{AtomicI64, Ordering};
use std::time::Duration;

use parking_lot::Mutex;
use uuid::Uuid;

use super::backlog::Backlog;
use crate::adapters::store::{Failure, FailureKey, FailureKind, Store, StoreError, within};
use crate::standards::fsc::TransactionId;
use crate::support::clock;

/// Few, because in SQLite the records of calls wait for each commit.
const ROWS_PER_COMMIT: usize = 50;
/// How long a stopping process tries to write what is left.
const LAST_WRITE_TIMEOUT: Duration = Duration::from_secs(3);

/// Cheap to clone.
#[derive(Clone)]
pub(crate) struct FailureLog(Arc<Shared>);

struct Shared {
    store: Store,
    backlog: Mutex<Backlog>,
    next_number: AtomicI64,
    /// One writer at a time, or an older count could overwrite a newer.
    turn_to_write: tokio::sync::Mutex<()>,
}

impl FailureLog {
    pub(crate) fn new(store: Store) -> Self {
        let (_, random) = Uuid::new_v4().as_u64_pair();

        Self(Arc::new(Shared {
            store,
            backlog: Mutex::default(),
            next_number: AtomicI64::new((random >> 12) as i64),
            turn_to_write: tokio::sync::Mutex::default(),
        }))
    }

    /// Adds a call that has failed just now.
    pub(super) fn add(&self, kind: FailureKind, id: Option<TransactionId>, duration: Duration) {
        let now = clock::now();
        let began = now.checked_sub(duration).unwrap_or(now);

        let failure = Failure {
            key: FailureKey {
                at: began.as_millisecond(),
                number: self.0.next_number.fetch_add(1, Ordering::Relaxed),
            },
            transaction_id: id,
            kind,
            duration_ms: duration.as_micros().div_ceil(1000) as i64,
            count: 1,
            counted_until: None,
        };
        self.0.backlog.lock().add(failure, now.as_millisecond());
    }

    /// What is not written stays for the next time.
    pub(super) async fn write(&self) -> Result<(), StoreError> {
        let _turn = self.0.turn_to_write.lock().await;
        let now = clock::now().as_millisecond();
        let rows = self.0.backlog.lock().unwritten(now);

        for batch in rows.chunks(ROWS_PER_COMMIT) {
            self.0.store.write_failures(batch).await?;
            self.0.backlog.lock().note_written(batch);
        }
        Ok(())
    }

    pub(crate) async fn write_before_stop(&self) {
        if let Err(error) = within(LAST_WRITE_TIMEOUT, self.write()).await {
            tracing::warn!("the latest failed calls are not kept: {error}");
        }
    }
}
