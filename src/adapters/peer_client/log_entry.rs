//! Reads a page of another Peer's log record by record, so that an odd one costs only itself.

use std::borrow::Cow;
use std::collections::HashMap;
use std::fmt;

use serde::{Deserialize, Serialize};

use crate::standards::fsc::{Pagination, PeerId, Record, TransactionId, rfc3339, sha256};
use crate::support::free_json::Unparsed;
use crate::support::text::printable;

/// The most characters that are repeated of an ID or a reason.
const MAX_SHOWN_CHARS: usize = 200;
/// The end of the year 2999. A later time is in another unit than seconds.
const LAST_PLAUSIBLE_SECOND: i64 = 32_503_679_999;

#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub(crate) enum LogEntry {
    Record(Record),
    Unreadable(UnreadableRecord),
}

/// What can be told of an entry that is no record to us. Its texts are safe to print.
#[derive(Debug, Clone, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) struct UnreadableRecord {
    /// Whose log it is in.
    pub(crate) peer_id: PeerId,
    pub(crate) transaction_id: Option<String>,
    pub(crate) created_at: Option<i64>,
    pub(crate) reason: String,
    /// Of its text, to know it when it is served again.
    #[serde(skip)]
    digest: [u8; 32],
}

pub(crate) struct RemotePage {
    pub(super) entries: Vec<LogEntry>,
    /// Empty on the last page.
    pub(super) next_cursor: String,
}

#[derive(Deserialize)]
struct PageJson<'a> {
    /// Go writes an empty list as null. The member itself must be there.
    #[serde(borrow, deserialize_with = "Option::deserialize")]
    records: Option<Vec<Unparsed<'a>>>,
    pagination: Option<Pagination>,
}

impl RemotePage {
    pub(crate) fn read(body: &[u8], peer: &PeerId) -> serde_json::Result<Self> {
        let text = String::from_utf8_lossy(body);
        let has_bad_bytes = matches!(text, Cow::Owned(_));
        let page: PageJson = serde_json::from_str(&text)?;

        let mut entries = Vec::new();
        for Unparsed(entry) in page.records.unwrap_or_default() {
            let record = if has_bad_bytes && entry.contains(char::REPLACEMENT_CHARACTER) {
                Err("it is not UTF-8".to_owned())
            } else {
                serde_json::from_str(entry).map_err(|error| error.to_string())
            };

            entries.push(match record {
                Ok(record) => LogEntry::Record(record),
                Err(reason) => LogEntry::Unreadable(UnreadableRecord::new(peer, entry, &reason)),
            });
        }

        Ok(Self {
            entries,
            next_cursor: page.pagination.unwrap_or_default().next_cursor,
        })
    }
}

impl LogEntry {
    pub(crate) fn transaction_id(&self) -> Option<TransactionId> {
        match self {
            Self::Record(record) => Some(record.transaction_id),
            Self::Unreadable(unreadable) => unreadable.transaction_id.as_ref()?.parse().ok(),
        }
    }

    pub(crate) fn created_at(&self) -> Option<i64> {
        match self {
            Self::Record(record) => Some(record.created_at),
            Self::Unreadable(unreadable) => unreadable.created_at,
        }
    }
}

impl UnreadableRecord {
    fn new(peer: &PeerId, entry: &str, reason: &str) -> Self {
        let members: HashMap<String, Unparsed> = serde_json::from_str(entry).unwrap_or_default();
        let member = |name: &str| members.get(name).map(|json| json.0);

        let transaction_id = member("transaction_id")
            .map(|json| serde_json::from_str(json).unwrap_or_else(|_| json.to_owned()));
        let created_at = member("created_at").and_then(|json| json.parse().ok());

        Self {
            peer_id: peer.clone(),
            transaction_id: transaction_id.as_deref().map(shortened),
            created_at: created_at.filter(|time| (0..=LAST_PLAUSIBLE_SECOND).contains(time)),
            reason: shortened(reason),
            digest: sha256(entry.as_bytes()),
        }
    }
}

impl fmt::Display for UnreadableRecord {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "a record in the log of Peer {}", self.peer_id)?;
        if let Some(id) = &self.transaction_id {
            write!(f, ", of transaction \"{id}\"")?;
        }
        if let Some(time) = self.created_at {
            write!(f, ", made at {}", rfc3339(time))?;
        }
        write!(f, ", cannot be read: {}", self.reason)
    }
}

fn shortened(text: &str) -> String {
    printable(&text.chars().take(MAX_SHOWN_CHARS).collect::<String>())
}
