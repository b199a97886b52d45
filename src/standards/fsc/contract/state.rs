//! A contract with its signatures. Its state is never stored: that follows from the signatures and the time.

use std::fmt;

use serde::Serialize;
use utoipa::ToSchema;

use super::{Content, SignatureType, Signatures};
use crate::standards::fsc::PeerId;

/// A contract, as Managers show it to each other.
#[derive(Debug, Clone, Serialize, ToSchema)]
pub(crate) struct Contract {
    #[schema(value_type = Object)]
    pub(crate) content: Content,
    pub(crate) signatures: Signatures,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, ToSchema)]
#[serde(rename_all = "lowercase")]
pub(crate) enum ContractState {
    /// Not every Peer has accepted it.
    Proposed,
    /// Every Peer has, and its period has not begun.
    Accepted,
    Valid,
    Expired,
    Rejected,
    Revoked,
}

impl Contract {
    pub(crate) fn state(&self, now: i64) -> ContractState {
        if self.signatures.has_any_of_type(SignatureType::Revoke) {
            ContractState::Revoked
        } else if self.signatures.has_any_of_type(SignatureType::Reject) {
            ContractState::Rejected
        } else if now >= self.content.not_after {
            ContractState::Expired
        } else if self.waiting_for().next().is_some() {
            ContractState::Proposed
        } else if now < self.content.not_before {
            ContractState::Accepted
        } else {
            ContractState::Valid
        }
    }

    /// Whether `peer` has yet to accept or reject it, and still can.
    pub(crate) fn awaits(&self, peer: &PeerId, now: i64) -> bool {
        !self.state(now).has_ended() && self.waiting_for().any(|other| other == peer)
    }

    /// The Peers that have not accepted it.
    pub(crate) fn waiting_for(&self) -> impl Iterator<Item = &PeerId> {
        let peers = self.content.peers.iter();
        peers.filter(|peer| self.signatures.get(SignatureType::Accept, peer).is_none())
    }
}

impl ContractState {
    /// Whether it can never be valid again.
    pub(crate) fn has_ended(self) -> bool {
        matches!(self, Self::Expired | Self::Rejected | Self::Revoked)
    }
}

/// The same word as in JSON.
impl fmt::Display for ContractState {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.serialize(f)
    }
}
