//! Keeps the [`ContractSnapshot`] current, so that no call has to ask the database about its grant.

use std::sync::Arc;
use std::time::{Duration, Instant};

use arc_swap::ArcSwap;
use tokio::sync::{Mutex, watch};

use super::snapshot::ContractSnapshot;
use super::unreadable::UnreadableRows;
use crate::adapters::store::{Store, StoreError, within};
use crate::standards::fsc::{self, PeerId};
use crate::support::jobs::{Job, JobError, JobName, Round};
use crate::support::metrics::METRICS;

/// How soon a change by another replica or a command is noticed.
const REFRESH_INTERVAL: Duration = Duration::from_secs(1);

/// Cheap to clone.
#[derive(Clone)]
pub(crate) struct ContractCache(Arc<Inner>);

struct Inner {
    store: Store,
    snapshot: ArcSwap<ContractSnapshot>,
    /// When the last read that succeeded began. Held during a read.
    last_read: Mutex<Instant>,
    setbacks: watch::Sender<()>,
}

impl ContractCache {
    pub(crate) async fn open(store: Store) -> Result<Self, StoreError> {
        let inner = Inner {
            store,
            snapshot: ArcSwap::default(),
            last_read: Mutex::new(Instant::now()),
            setbacks: watch::Sender::new(()),
        };

        inner.read_changes().await?;
        Ok(Self(Arc::new(inner)))
    }

    /// Changes each time that the database is seen to have lost something, as by a restore or a failover.
    pub(super) fn setbacks(&self) -> watch::Receiver<()> {
        self.0.setbacks.subscribe()
    }

    /// Never waits. While the database answers, it is at most [`REFRESH_INTERVAL`] old.
    pub(crate) fn recent(&self) -> arc_swap::Guard<Arc<ContractSnapshot>> {
        self.0.snapshot.load()
    }

    /// With everything that was committed before this call. Callers that wait together share one read.
    pub(crate) async fn current(&self) -> Result<Arc<ContractSnapshot>, StoreError> {
        let asked = Instant::now();

        // The timeout of a write, for a call may be waiting for this, and is promised a quick refusal.
        let timeout = self.0.store.settings().write_timeout;
        within(timeout, self.0.snapshot_read_after(asked)).await
    }
}

impl Inner {
    async fn snapshot_read_after(
        &self,
        asked: Instant,
    ) -> Result<Arc<ContractSnapshot>, StoreError> {
        let mut last_read = self.last_read.lock().await;

        if *last_read <= asked {
            let began = Instant::now();
            self.read_changes().await?;
            *last_read = began;
        }
        Ok(self.snapshot.load_full())
    }

    async fn read_changes(&self) -> Result<(), StoreError> {
        let known = self.snapshot.load_full();
        let Some(changes) = self.store.contract_changes(&known.version).await? else {
            return Ok(());
        };

        let is_setback = known.is_ahead_of(&changes);
        self.snapshot.store(Arc::new(known.with_changes(changes)));

        if is_setback {
            tracing::warn!("the contracts in the database have gone back in time");
            self.setbacks.send_replace(());
        }
        Ok(())
    }
}

/// Reads what other replicas and commands have changed.
pub(crate) struct RefreshContracts {
    cache: ContractCache,
    own_id: PeerId,
    unreadable: UnreadableRows,
}

impl RefreshContracts {
    pub(crate) fn new(cache: ContractCache, own_id: PeerId) -> Self {
        Self {
            cache,
            own_id,
            unreadable: UnreadableRows::default(),
        }
    }
}

impl Job for RefreshContracts {
    fn name(&self) -> JobName {
        JobName::new("contracts")
    }

    async fn round(&mut self) -> Result<Round, JobError> {
        let cache = &self.cache;
        let refreshed = cache.current().await;

        // Contracts also near their end while the database is down.
        let expiring = cache.recent().expiring(fsc::now()).count();
        METRICS.contracts_expiring.set(expiring as i64);
        let awaiting = cache.recent().awaiting(&self.own_id, fsc::now()).count();
        METRICS.contracts_awaiting_us.set(awaiting as i64);

        self.unreadable.report(self.name(), refreshed?.unreadable());
        Ok(Round::Succeeded)
    }

    async fn pause(&mut self) {
        tokio::time::sleep(REFRESH_INTERVAL).await;
    }
}
