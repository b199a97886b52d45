//! Applies a changed configuration file to a running Peer.

mod in_force;
mod job;
mod timing;

pub(super) use in_force::InForce;
pub(super) use job::WatchSettings;
