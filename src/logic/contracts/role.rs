//! What the configuration says about this Peer's place in the Group.

use std::collections::BTreeMap;

use crate::standards::fsc::contract::ServiceProtocol;
use crate::standards::fsc::{Address, PeerId, ServiceName};

pub(crate) struct Role {
    /// Where other Peers reach our Manager.
    pub(crate) address: Address,
    pub(crate) directories: Vec<Directory>,
    pub(crate) is_directory: bool,
    /// Whether this Peer, as a Directory, accepts publications without asking its operator.
    pub(crate) accepts_publications: bool,
    pub(crate) services: BTreeMap<ServiceName, Offer>,
    /// The Managers of the grants in the configuration.
    pub(crate) grant_managers: BTreeMap<PeerId, Address>,
    /// Any other Managers that the configuration names.
    pub(crate) other_managers: BTreeMap<PeerId, Address>,
}

/// A Directory that the configuration names.
#[derive(PartialEq)]
pub(crate) struct Directory {
    pub(crate) peer_id: PeerId,
    /// Where its Manager is.
    pub(crate) address: Address,
}

/// A Service of this Peer.
#[derive(Clone)]
pub(crate) struct Offer {
    pub(crate) inway: Address,
    pub(crate) protocol: ServiceProtocol,
}

impl Role {
    pub(super) fn names_same_managers(&self, other: &Self) -> bool {
        self.directories == other.directories
            && self.grant_managers == other.grant_managers
            && self.other_managers == other.other_managers
    }
}
