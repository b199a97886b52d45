//! What one comparison is asked to do, and what it works with.

use std::time::Duration;

use super::expectations::{CLOCK_TOLERANCE, Expectations, seconds};
use crate::adapters::peer_client::ManagerClient;
use crate::adapters::store::{Actor, Author, Store};
use crate::pki::LocalPeer;

pub(crate) struct Reconciliation<'a> {
    pub(crate) local: &'a LocalPeer,
    /// Whom the journal names for the findings of this run.
    pub(crate) actor: &'a Actor,
    pub(crate) store: &'a Store,
    /// `None` for our own log. A delegator names the first of the two Peers that acted for it.
    pub(crate) here: Option<ManagerClient>,
    pub(crate) there: ManagerClient,
    /// The period lies between these two Unix seconds, and includes neither.
    pub(crate) after: Option<i64>,
    pub(crate) before: Option<i64>,
    /// How long a call may be in flight before its missing half is a finding.
    pub(crate) grace: Duration,
    pub(crate) expectations: Expectations,
    /// Takes the other side's history as it is now, whatever it signed before.
    pub(crate) accept_history: bool,
    /// Whether somebody has asked for this run, and will read its report.
    pub(crate) is_watched: bool,
    /// Is told the size of each page of records.
    pub(crate) progress: &'a (dyn Fn(u64) + Sync),
}

impl Reconciliation<'_> {
    pub(super) fn author(&self) -> Author<'_> {
        Author {
            local: self.local,
            actor: self.actor,
        }
    }

    pub(super) fn clock_tolerance(&self) -> i64 {
        seconds(self.grace).max(CLOCK_TOLERANCE)
    }
}
