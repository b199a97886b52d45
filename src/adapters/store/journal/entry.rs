//! What an entry of the journal says. docs/journal.md describes its format.

use std::collections::BTreeMap;
use std::fmt;

use base64::prelude::{BASE64_URL_SAFE_NO_PAD, Engine};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::pki::Jws;
use crate::standards::fsc::{GroupId, PeerId, sha256};

/// The `typ` of an entry, which nothing else that we sign has.
pub(super) const JOURNAL_JWS_TYPE: &str = "kerfstok-journal+jwt";

/// Who did something.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(tag = "through", content = "name", rename_all = "snake_case")]
pub(crate) enum Actor {
    /// A user of this machine.
    CommandLine(String),
    /// The name of an admin token.
    AdminApi(String),
    /// The name of the admin token with which somebody signed in.
    Console(String),
    /// The ID of another Peer.
    Peer(String),
    Serve,
}

/// The kinds of entry.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Act {
    /// What the database held when the journal began.
    Open,
    Propose,
    Accept,
    Reject,
    Revoke,
    /// We signed again what we had signed before.
    Renew,
    Receive,
    /// Signatures were taken from another Peer's list.
    Learn,
    Retention,
    Purge,
    Loss,
    Restore,
    /// What differed from the journal when a restore was declared.
    Adopt,
    Import,
    /// A serious finding was kept, or its evidence completed.
    Keep,
    Dismiss,
    /// A finding was resolved, or was the oldest of too many dismissed ones.
    Forget,
    /// Rows that change often are signed from now on, or are gone.
    Guard,
    /// A Peer's calls are refused from now on.
    Suspend,
    Resume,
}

/// What was done.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Deed {
    pub(crate) act: Act,
    /// The hash of a contract, the name of a log, the ID of a finding or a Peer, or empty.
    pub(crate) subject: String,
    /// For people.
    pub(crate) detail: String,
    /// What the tables hold from now on, by the name of each holding. `None` if it is gone.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub(crate) sets: BTreeMap<String, Option<String>>,
    /// What they held before, where the deed builds on that.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub(crate) found: BTreeMap<String, Option<String>>,
}

/// The payload of a signed entry.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct JournalEntry {
    pub(crate) iss: PeerId,
    pub(crate) gid: GroupId,
    /// In Unix seconds.
    pub(crate) iat: i64,
    /// From 1, without gaps.
    pub(crate) number: i64,
    /// The digest of the entry before, or empty.
    pub(crate) previous: String,
    pub(crate) who: Actor,
    #[serde(flatten)]
    pub(crate) deed: Deed,
}

/// SHA-256, in base64url.
pub(crate) fn digest(text: &str) -> String {
    BASE64_URL_SAFE_NO_PAD.encode(sha256(text.as_bytes()))
}

impl Deed {
    pub(crate) fn new(act: Act, subject: impl Into<String>, detail: impl Into<String>) -> Self {
        Self {
            act,
            subject: subject.into(),
            detail: detail.into(),
            sets: BTreeMap::new(),
            found: BTreeMap::new(),
        }
    }
}

impl JournalEntry {
    /// Reads an entry without checking who signed it.
    pub(crate) fn claimed(jws: &str) -> Result<Self, String> {
        let jws = Jws::parse(jws).map_err(|error| error.to_string())?;
        if jws.kind() != Some(JOURNAL_JWS_TYPE) {
            return Err("it is not an entry of a journal".into());
        }
        serde_json::from_slice(jws.unverified_payload()).map_err(|error| error.to_string())
    }
}

/// The same word as in JSON.
impl fmt::Display for Act {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.serialize(f)
    }
}

impl fmt::Display for Actor {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::CommandLine(user) => write!(f, "user {user}"),
            Self::AdminApi(token) => write!(f, "token {token} (admin API)"),
            Self::Console(token) => write!(f, "token {token} (console)"),
            Self::Peer(id) => write!(f, "Peer {id}"),
            Self::Serve => f.write_str("serve"),
        }
    }
}
