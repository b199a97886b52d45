//! What HTTP is doing on an incoming connection, for the layer below it that cannot see that.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};

use http::Version;
use parking_lot::Mutex;
use tokio::time::Instant;

#[derive(Default)]
pub(super) struct Activity {
    has_had_request: AtomicBool,
    unanswered: AtomicUsize,
    last_answered: Mutex<Option<Instant>>,
    is_tunnel: AtomicBool,
    speaks_http10: AtomicBool,
}

/// Counts a request until its answer begins.
pub(super) struct Unanswered(Arc<Activity>);

impl Activity {
    pub(super) fn note_request(self: &Arc<Self>, version: Version) -> Unanswered {
        self.speaks_http10
            .store(version == Version::HTTP_10, Ordering::Relaxed);
        self.has_had_request.store(true, Ordering::Relaxed);
        self.unanswered.fetch_add(1, Ordering::Relaxed);
        Unanswered(self.clone())
    }

    pub(super) fn has_had_request(&self) -> bool {
        self.has_had_request.load(Ordering::Relaxed)
    }

    /// The last moment at which we owed the client an answer.
    pub(super) fn last_busy(&self) -> Option<Instant> {
        match self.unanswered.load(Ordering::Acquire) {
            0 => *self.last_answered.lock(),
            _ => Some(Instant::now()),
        }
    }

    pub(super) fn speaks_http10(&self) -> bool {
        self.speaks_http10.load(Ordering::Relaxed)
    }

    pub(super) fn is_tunnel(&self) -> bool {
        self.is_tunnel.load(Ordering::Relaxed)
    }
}

impl Unanswered {
    /// The answer is a 101.
    pub(super) fn becomes_tunnel(self) {
        self.0.is_tunnel.store(true, Ordering::Relaxed);
    }
}

impl Drop for Unanswered {
    fn drop(&mut self) {
        *self.0.last_answered.lock() = Some(Instant::now());
        self.0.unanswered.fetch_sub(1, Ordering::Release);
    }
}
