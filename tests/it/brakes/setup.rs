//! The steps that these tests share.

use crate::support::merged;
use crate::support::peer::Ran;
use crate::support::prelude::*;

pub(super) const SUSPENDED: &str = "ERROR_CODE_PEER_SUSPENDED";
pub(super) const REASON: &str = "runaway <job> in ticket 4711";

pub(super) async fn suspend(provider: &Peer, peer: &str, flags: &[&str]) -> Ran {
    let arguments = [&["peer", "suspend", peer, "--reason", REASON], flags].concat();
    provider.run(&arguments).await.exits(0)
}

pub(super) async fn resume(provider: &Peer, peer: &str, flags: &[&str]) -> Ran {
    provider
        .run(&[&["peer", "resume", peer], flags].concat())
        .await
}

pub(super) async fn await_suspensions(peer: &Peer, count: u8) {
    eventually("the suspensions are known", async || {
        peer.metric("suspensions").await == f64::from(count)
    })
    .await;
}

/// The provider's settings, with these changes to those of the Service `parking`.
pub(super) fn parking_with(changes: Value) -> Value {
    json!({"inway": {"services": {"parking": changes}}})
}

/// A call by a second Peer, with a token of its own.
pub(super) fn call_of_stranger(world: &World, inway: &Peer, claims: Value) -> Call {
    let stranger = &world.stranger;
    let own = json!({"sub": stranger.id, "cnf": {"x5t#S256": stranger.thumbprint()}});
    world.enter(inway, merged(own, claims)).by(stranger)
}
