//! How much of the connections to one upstream the calls of one Peer may take.

use axum::extract::Request;

use super::error::SendError;
use crate::adapters::net::http2::MAX_STREAMS;
use crate::adapters::net::{Caller, Limits};
use crate::pki::Live;
use crate::standards::fsc::PeerId;
use crate::support::shares::{Claim, Shares};

/// Shares are counted in streams of HTTP/2.
const WHOLE_CONNECTION: usize = MAX_STREAMS as usize;

pub(super) struct PeerShares {
    streams: Shares<PeerId>,
    limits: Live<Limits>,
}

/// What one call takes of its Peer's share, until it is dropped. A request that no Peer has sent takes nothing.
#[derive(Default)]
pub(super) struct Taken(Option<Claim>);

impl PeerShares {
    pub(super) fn new(limits: Live<Limits>) -> Self {
        let streams = Shares::new(0);
        Self { streams, limits }
    }

    pub(super) fn take_stream(&self, request: &Request) -> Result<Taken, SendError> {
        let caller = request.extensions().get::<Caller>();
        let Some(peer) = caller.and_then(|caller| caller.peer_id().ok()) else {
            return Ok(Taken(None));
        };

        self.streams
            .resize(self.max_connections().saturating_mul(WHOLE_CONNECTION));
        match self.streams.claim(peer, 1) {
            Some(claim) => Ok(Taken(Some(claim))),
            None => Err(SendError::OverShare(self.max_connections())),
        }
    }

    /// For a call that has its connection to itself.
    pub(super) fn take_connection(&self, taken: &mut Taken) -> Result<(), SendError> {
        let claim = taken.0.as_mut();
        if claim.is_none_or(|claim| claim.grow_to(WHOLE_CONNECTION)) {
            return Ok(());
        }
        Err(SendError::OverShare(self.max_connections()))
    }

    fn max_connections(&self) -> usize {
        self.limits.read(|limits| limits.max_connections)
    }
}
