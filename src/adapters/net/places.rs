//! Bounds and counts the open connections of one listener, and gives no Peer or address all of them.

use std::net::IpAddr;
use std::sync::Arc;

use prometheus_client::metrics::gauge::Gauge;
use tokio_util::task::TaskTracker;
use tokio_util::task::task_tracker::TaskTrackerToken;

use super::seats::{Seat, Seats};
use crate::standards::fsc::PeerId;
use crate::support::metrics::METRICS;
use crate::support::shares::{Claim, Shares};

/// Connections beyond `max_connections` that are accepted only to be told so. Beyond these they are just closed.
const MAX_TURNED_AWAY: usize = 256;

pub(super) struct Places {
    for_admitted: Seats,
    for_turned_away: Seats,
    of_peers: Shares<PeerId>,
    /// Until its handshake is over, only its address tells whose a connection is.
    of_handshakes: Shares<IpAddr>,
    gauge: Gauge,
    /// What a shutdown waits for.
    open: TaskTracker,
}

/// Counts a connection for as long as its socket lives, which for a tunnel is longer than HTTP.
pub(super) struct Place {
    pub(super) admission: Admission,
    places: Arc<Places>,
    seat: Seat,
    /// The limit when the connection arrived.
    max_connections: usize,
    /// Of its Peer's share.
    claim: Option<Claim>,
    _open: TaskTrackerToken,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Admission {
    Admitted,
    /// The listener is full, or the Peer has its share. The connection gets a refusal that says so, and is closed.
    TurnedAway,
}

impl Places {
    pub(super) fn new(listener: &'static str, open: TaskTracker) -> Arc<Self> {
        let labels = [("listener", listener)];
        Arc::new(Self {
            for_admitted: Seats::default(),
            for_turned_away: Seats::default(),
            of_peers: Shares::new(0),
            of_handshakes: Shares::new(0),
            gauge: METRICS.connections.get_or_create_owned(&labels),
            open,
        })
    }

    /// `None` if there is not even room to turn a connection away.
    pub(super) fn take(self: &Arc<Self>, max_connections: usize) -> Option<Place> {
        self.of_peers.resize(max_connections);
        self.of_handshakes
            .resize(max_connections.saturating_add(MAX_TURNED_AWAY));

        let (admission, seat) = [Admission::Admitted, Admission::TurnedAway]
            .into_iter()
            .find_map(|admission| Some((admission, self.seat(admission, max_connections)?)))?;

        self.gauge.inc();
        Some(Place {
            admission,
            places: self.clone(),
            seat,
            max_connections,
            claim: None,
            _open: self.open.token(),
        })
    }

    fn seat(&self, admission: Admission, max_connections: usize) -> Option<Seat> {
        match admission {
            Admission::Admitted => self.for_admitted.take(max_connections),
            Admission::TurnedAway => self.for_turned_away.take(MAX_TURNED_AWAY),
        }
    }
}

impl Place {
    /// To be held during the handshake. `None` if that address has its share of handshakes under way.
    pub(super) fn claim_handshake(&self, from: IpAddr) -> Option<Claim> {
        let places = &self.places;
        let free = places
            .for_admitted
            .free(self.max_connections)
            .saturating_add(places.for_turned_away.free(MAX_TURNED_AWAY));
        places.of_handshakes.claim_of_scarce(&from, 1, free)
    }

    /// Admits the connection or not by its Peer's share alone, so that others' handshakes cannot keep it out.
    ///
    /// `None` if there is no room to turn it away.
    pub(super) fn for_peer(mut self, peer: &PeerId) -> Option<Self> {
        self.claim = self.places.of_peers.claim(peer, 1);
        let admission = match self.claim {
            Some(_) => Admission::Admitted,
            None => Admission::TurnedAway,
        };

        if admission != self.admission {
            match self.places.seat(admission, self.max_connections) {
                Some(seat) => self.seat = seat,
                None if admission == Admission::TurnedAway => return None,
                // The seat that it has bounds the sockets as well.
                None => {}
            }
            self.admission = admission;
        }
        Some(self)
    }
}

impl Drop for Place {
    fn drop(&mut self) {
        self.places.gauge.dec();
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn silent_handshakes_from_one_address_keep_no_peer_out() {
        let places = Places::new("test", TaskTracker::new());
        let start_handshake = |from: [u8; 4]| {
            let place = places.take(100)?;
            Some((place.claim_handshake(from.into())?, place))
        };

        let silent = Vec::from_iter(std::iter::from_fn(|| start_handshake([192, 0, 2, 1])));
        assert!(silent.len() > 100);

        let (_, place) = start_handshake([192, 0, 2, 2]).unwrap();
        let place = place.for_peer(&"1".parse().unwrap()).unwrap();
        assert!(place.admission == Admission::Admitted);
    }
}
