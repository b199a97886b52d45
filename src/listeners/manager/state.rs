//! What the Manager's routes work with.

use std::time::Duration;

use crate::adapters::store::Store;
use crate::logic::brakes::SuspensionCache;
use crate::logic::contracts::Negotiator;
use crate::pki::LocalPeer;

pub(crate) struct Manager {
    pub(crate) local: LocalPeer,
    pub(crate) store: Store,
    pub(crate) negotiator: Negotiator,
    pub(crate) suspensions: SuspensionCache,
    pub(crate) token_lifetime: Duration,
}
