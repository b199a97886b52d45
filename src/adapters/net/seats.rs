//! Counts connections against a limit that can change while they are open.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

#[derive(Default)]
pub(crate) struct Seats {
    taken: Arc<AtomicUsize>,
}

/// Counts until it is dropped.
pub(crate) struct Seat {
    taken: Arc<AtomicUsize>,
}

impl Seats {
    /// `None` if `limit` or more are taken.
    pub(crate) fn take(&self, limit: usize) -> Option<Seat> {
        let taken = self.taken.clone();
        let before = taken.fetch_add(1, Ordering::Relaxed);

        let seat = Seat { taken };
        (before < limit).then_some(seat)
    }

    pub(super) fn free(&self, limit: usize) -> usize {
        limit.saturating_sub(self.taken.load(Ordering::Relaxed))
    }
}

impl Drop for Seat {
    fn drop(&mut self) {
        self.taken.fetch_sub(1, Ordering::Relaxed);
    }
}
