//! The log record of FSC Logging. Its JSON form is in `record_json.rs`.

use std::hash::{Hash, Hasher};
use std::ops::RangeInclusive;

use serde::{Deserialize, Serialize};

use super::{ApplicationName, PeerId, Route, Trace, TransactionId, clock};

/// The last second of the year 9999. A later time is a mistake, most often milliseconds given for seconds.
const LAST_SECOND: i64 = 253_402_300_799;

/// One gateway's note of one call.
///
/// Each call leaves two, with the same Transaction ID: one in the log of the Outway's Peer and one in that of the
/// Inway's. A record says who called whom and when. It holds nothing of the path, the body or the response.
///
/// It serialises to the `logRecord` of FSC Logging, and deserialises from that.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Record {
    /// The ID that the other gateway's record of this call has too.
    pub transaction_id: TransactionId,
    /// Which gateway wrote it.
    pub direction: Direction,
    /// Who called whom.
    pub route: Route,
    /// When the gateway received the call, in Unix seconds.
    pub created_at: i64,
    /// The caller's trace, if it sent one.
    pub trace: Option<Trace>,
    /// Which of our applications made the call. It is no part of the FSC record, so it is neither serialised nor
    /// compared. Only an `OwnRecord` shows it.
    pub(crate) application: Option<ApplicationName>,
}

/// Whether a call was received or sent.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub enum Direction {
    /// Written by an Inway.
    #[serde(rename = "DIRECTION_INCOMING")]
    Incoming,
    /// Written by an Outway.
    #[serde(rename = "DIRECTION_OUTGOING")]
    Outgoing,
}

impl Record {
    pub(crate) const PLAUSIBLE_TIMES: RangeInclusive<i64> = 0..=LAST_SECOND;

    /// A record of a call that is made now, without a trace. Set the fields to change either.
    pub fn new(transaction_id: TransactionId, direction: Direction, route: Route) -> Self {
        Self {
            transaction_id,
            direction,
            route,
            created_at: clock::now(),
            trace: None,
            application: None,
        }
    }

    /// The Peer whose gateway wrote it, and in whose log it belongs.
    pub(crate) fn writer(&self) -> &PeerId {
        match self.direction {
            Direction::Incoming => &self.route.destination().service_peer_id,
            Direction::Outgoing => &self.route.source().outway_peer_id,
        }
    }

    /// Whether it may be written: every reader of the log must be able to read it back.
    pub(crate) fn check_limits(&self) -> Result<(), String> {
        if !self.has_plausible_time() {
            let time = self.created_at;
            return Err(format!("created_at {time} is not in Unix seconds"));
        }
        self.route.check_limits()
    }

    pub(crate) fn has_plausible_time(&self) -> bool {
        Self::PLAUSIBLE_TIMES.contains(&self.created_at)
    }

    fn fsc_fields(&self) -> (TransactionId, Direction, &Route, i64, Option<Trace>) {
        (
            self.transaction_id,
            self.direction,
            &self.route,
            self.created_at,
            self.trace,
        )
    }
}

impl Route {
    /// The Peer whose gateway is at the other end of a call in this direction. That is never a delegator.
    pub(crate) fn other_peer(&self, direction: Direction) -> &PeerId {
        match direction {
            Direction::Incoming => &self.source().outway_peer_id,
            Direction::Outgoing => &self.destination().service_peer_id,
        }
    }
}

impl PartialEq for Record {
    fn eq(&self, other: &Self) -> bool {
        self.fsc_fields() == other.fsc_fields()
    }
}

impl Eq for Record {}

impl Hash for Record {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.fsc_fields().hash(state);
    }
}

impl Direction {
    /// For people to read.
    pub(crate) fn word(self) -> &'static str {
        match self {
            Self::Incoming => "incoming",
            Self::Outgoing => "outgoing",
        }
    }
}
