//! Bounds and counts the open connections of one listener.

use prometheus_client::metrics::gauge::Gauge;
use tokio_util::task::TaskTracker;
use tokio_util::task::task_tracker::TaskTrackerToken;

use super::seats::{Seat, Seats};
use crate::support::metrics::METRICS;

/// Connections beyond `max_connections` that are accepted only to be told so. Beyond these they are just closed.
const MAX_TURNED_AWAY: usize = 256;

pub(super) struct Places {
    for_admitted: Seats,
    for_turned_away: Seats,
    gauge: Gauge,
    /// What a shutdown waits for.
    open: TaskTracker,
}

/// Counts a connection for as long as its socket lives, which for a tunnel is longer than HTTP.
pub(super) struct Place {
    pub(super) admission: Admission,
    gauge: Gauge,
    _seat: Seat,
    _open: TaskTrackerToken,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Admission {
    Admitted,
    /// The listener is full. The connection gets a refusal that says so, and is closed.
    TurnedAway,
}

impl Places {
    pub(super) fn new(listener: &'static str, open: TaskTracker) -> Self {
        let labels = [("listener", listener)];
        Self {
            for_admitted: Seats::default(),
            for_turned_away: Seats::default(),
            gauge: METRICS.connections.get_or_create_owned(&labels),
            open,
        }
    }

    /// `None` if there is not even room to turn a connection away.
    pub(super) fn take(&self, max_connections: usize) -> Option<Place> {
        if let Some(seat) = self.for_admitted.take(max_connections) {
            return Some(self.place(Admission::Admitted, seat));
        }

        let seat = self.for_turned_away.take(MAX_TURNED_AWAY)?;
        Some(self.place(Admission::TurnedAway, seat))
    }

    fn place(&self, admission: Admission, seat: Seat) -> Place {
        self.gauge.inc();
        Place {
            admission,
            gauge: self.gauge.clone(),
            _seat: seat,
            _open: self.open.token(),
        }
    }
}

impl Drop for Place {
    fn drop(&mut self) {
        self.gauge.dec();
    }
}
