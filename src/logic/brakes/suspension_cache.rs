//! Keeps the suspensions in memory, so that no call has to ask the database. Without one, they stay as they were.

use std::sync::Arc;
use std::time::{Duration, Instant};

use arc_swap::ArcSwap;
use foldhash::{HashMap, HashSet};
use tokio::sync::{Mutex, watch};

use crate::adapters::store::{Store, StoreError, within};
use crate::standards::fsc::{ErrorCode, PeerId, Refusal, Route};
use crate::support::jobs::{Job, JobError, JobName, Round};
use crate::support::metrics::METRICS;

/// A suspension holds within a second: this pause, and a slow read at either end of it.
const REFRESH_INTERVAL: Duration = Duration::from_millis(500);

/// Cheap to clone.
#[derive(Clone)]
pub(crate) struct SuspensionCache(Arc<Inner>);

struct Inner {
    store: Store,
    by_peer: ArcSwap<HashMap<String, Suspended>>,
    /// When the last read that succeeded began. Held during a read.
    last_read: Mutex<Instant>,
    changes: watch::Sender<()>,
}

/// What one Peer may not call.
#[derive(Default, PartialEq)]
struct Suspended {
    all_services: bool,
    services: HashSet<String>,
}

impl SuspensionCache {
    pub(crate) async fn open(store: Store) -> Result<Self, StoreError> {
        let inner = Inner {
            store,
            by_peer: ArcSwap::default(),
            last_read: Mutex::new(Instant::now()),
            changes: watch::Sender::new(()),
        };

        inner.read().await?;
        Ok(Self(Arc::new(inner)))
    }

    /// Refuses a route whose caller, or the Peer on whose behalf that calls, was suspended at the last read.
    pub(crate) fn check(&self, route: &Route) -> Result<(), Refusal> {
        let by_peer = self.0.by_peer.load();
        let source = route.source();
        let service = route.service_name();
        let is_suspended = |peer: &PeerId| {
            let suspended = by_peer.get(peer.as_str());
            suspended.is_some_and(|it| it.all_services || it.services.contains(service.as_str()))
        };

        let who = if is_suspended(&source.outway_peer_id) {
            format!("Peer {}", source.outway_peer_id)
        } else if let Some(delegator) = &source.delegator_peer_id
            && is_suspended(delegator)
        {
            format!("Peer {delegator}, on whose behalf this call is made,")
        } else {
            return Ok(());
        };

        let message = format!("{who} is suspended from the Service {service} by its provider");
        Err(Refusal::new(ErrorCode::PeerSuspended, message))
    }

    /// Reads everything that was committed before this call. Callers that wait together share one read.
    pub(crate) async fn refresh(&self) -> Result<(), StoreError> {
        let asked = Instant::now();

        within(self.timeout(), async {
            let mut last_read = self.0.last_read.lock().await;
            if *last_read <= asked {
                let began = Instant::now();
                self.0.read().await?;
                *last_read = began;
            }
            Ok(())
        })
        .await
    }

    /// That of a write, for a call may be waiting, and is promised a quick refusal.
    pub(super) fn timeout(&self) -> Duration {
        self.0.store.settings().write_timeout
    }

    pub(super) async fn until_suspended(self, route: Route) {
        let mut changes = self.0.changes.subscribe();
        while self.check(&route).is_ok() {
            // This cannot fail, for `self` holds the sender.
            let _ = changes.changed().await;
        }
    }
}

impl Inner {
    async fn read(&self) -> Result<(), StoreError> {
        let rows = self.store.suspended().await?;
        let count = rows.len();

        let mut by_peer = HashMap::<_, Suspended>::default();
        for (peer, service) in rows {
            let suspended = by_peer.entry(peer).or_default();
            suspended.all_services |= service.is_none();
            suspended.services.extend(service);
        }

        if **self.by_peer.load() != by_peer {
            self.by_peer.store(Arc::new(by_peer));
            self.changes.send_replace(());
        }
        METRICS.suspensions.set(count as i64);
        Ok(())
    }
}

/// Reads what other replicas and commands have changed.
pub(crate) struct RefreshSuspensions(pub(crate) SuspensionCache);

impl Job for RefreshSuspensions {
    fn name(&self) -> JobName {
        JobName::new("suspensions")
    }

    async fn round(&mut self) -> Result<Round, JobError> {
        self.0.refresh().await?;
        Ok(Round::Succeeded)
    }

    async fn pause(&mut self) {
        tokio::time::sleep(REFRESH_INTERVAL).await;
    }
}
