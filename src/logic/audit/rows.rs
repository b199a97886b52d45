//! What a row of either log tells about itself.

use crate::adapters::store::{Entry, LogRow};
#[cfg(feature = "cli")]
use crate::standards::adl::Json;
use crate::standards::fsc::{ApplicationName, PeerId};

const MICROSECONDS_PER_SECOND: i64 = 1_000_000;

/// The Peers that a row names, once for each role. A decision names none, and nor does a row that is not served.
pub(super) fn peers_of(row: &LogRow) -> impl Iterator<Item = &PeerId> {
    let route = match &row.entry {
        Entry::Record(record) => Some(&record.route),
        Entry::Decision { .. } | Entry::Damaged { .. } => None,
    };
    route.into_iter().flat_map(|route| route.peers())
}

pub(super) fn application_of(row: &LogRow) -> Option<&ApplicationName> {
    match &row.entry {
        Entry::Record(record) => record.application.as_ref(),
        Entry::Decision { .. } | Entry::Damaged { .. } => None,
    }
}

/// When the row at `position` was committed, in Unix seconds. A position is the writer's clock.
pub(super) fn commit_time(position: i64) -> i64 {
    position / MICROSECONDS_PER_SECOND
}

/// A row's time in Unix milliseconds, from its sealed bytes alone. `None` if those do not tell.
#[cfg(feature = "cli")]
pub(super) fn sealed_milliseconds(row: &LogRow) -> Option<i64> {
    match &row.entry {
        Entry::Record(record) => Some(record.created_at.saturating_mul(1000)),
        Entry::Decision { json, .. } => {
            let decision = Json::parse(json).ok()?;
            decision["timestamp"].scalar()?.parse().ok()
        }
        // Nothing of it is sealed, and nobody is served it. It must not hold up the purge of the rows after it.
        Entry::Damaged { time, .. } => Some(*time),
    }
}
