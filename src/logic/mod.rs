//! The work of a Peer, whichever command, listener or embedder asks for it.

pub(crate) mod audit;
#[cfg(feature = "cli")]
pub(crate) mod brakes;
#[cfg(feature = "cli")]
pub(crate) mod contracts;
#[cfg(feature = "cli")]
pub(crate) mod decision_log;
#[cfg(feature = "cli")]
pub(crate) mod failures;
pub(crate) mod gateway;
pub(crate) mod membership;
#[cfg(feature = "cli")]
pub(crate) mod pdp;
pub(crate) mod txlog;
