//! A decision record that is ready to be stored, and one that has been.

use serde::de::IgnoredAny;
use serde::ser::SerializeStruct;
use serde::{Serialize, Serializer};

use super::facets::Facets;
use super::json::{Json, MemberOrder};
use super::keys::Keys;
use super::names::TRANSPORT;
use super::normalise::normalise;
use super::redaction::Redaction;
use crate::standards::fsc::{Trace, sha256};

const MAX_DEPTH: usize = 64;
const MAX_BYTES: usize = 1 << 20;
/// Most records fit in a buffer of this size.
const USUAL_BYTES: usize = 2048;
/// The name under which serde_json takes text that is JSON already.
const RAW_VALUE: &str = "$serde_json::private::RawValue";

/// A record in the 1.0.0 shape, redacted. [`Decision::new`] is the only way to get one.
#[derive(Debug, Clone)]
pub(crate) struct Decision {
    pub(crate) json: String,
    /// Unix milliseconds.
    pub(crate) decided_at: i64,
    /// The same for a record that is submitted again.
    pub(crate) digest: [u8; 16],
    pub(crate) keys: Keys,
    /// Private, so that no other file can make a decision that has skipped redaction.
    _redacted: (),
}

impl Decision {
    /// Takes a record in the shape of 1.0.0, or of any of its drafts.
    pub(crate) fn new(mut record: Json, redaction: &Redaction) -> Result<Self, String> {
        if record.depth() > MAX_DEPTH {
            return Err(format!("it is nested deeper than {MAX_DEPTH} levels"));
        }
        let decided_at = normalise(&mut record)?;
        redaction.apply(&mut record).map_err(|_| too_large())?;

        // The digest comes after redaction, for a hash of the original would give a short number away. It comes
        // before IDs are made up, for those differ from one submission to the next.
        let mut json = String::with_capacity(USUAL_BYTES);
        let digest = digest(&mut record, &mut json);
        make_up_missing_ids(&mut record);

        json.clear();
        record.write(&mut json, MemberOrder::AsGiven);
        if json.len() > MAX_BYTES {
            return Err(too_large());
        }
        // Queues count a decision by its length.
        json.shrink_to_fit();

        Ok(Self {
            json,
            decided_at,
            digest,
            keys: Facets::of(&record).keys(),
            _redacted: (),
        })
    }
}

fn too_large() -> String {
    format!("it is larger than {MAX_BYTES} bytes")
}

/// Leaves out what the transport added, which differs from one submission to the next.
pub(super) fn digest(record: &mut Json, buffer: &mut String) -> [u8; 16] {
    let transport = record.take(TRANSPORT);
    record.write(buffer, MemberOrder::Sorted);
    record.fill(TRANSPORT, transport);

    let hash = sha256(buffer.as_bytes());
    *hash.first_chunk().expect("32 bytes hold 16")
}

fn make_up_missing_ids(record: &mut Json) {
    if record.has("trace_id") && record.has("span_id") {
        return;
    }

    let fresh = Trace::random();
    record.fill("trace_id", hex::encode(fresh.trace_id).into());
    record.fill("span_id", hex::encode(fresh.span_id).into());
}

/// A record's bytes as they were stored.
///
/// It is no `RawValue`, which refuses any text in which an object starts with a member named [`RAW_VALUE`].
#[derive(Debug, Clone)]
pub(crate) struct StoredDecision(String);

impl StoredDecision {
    pub(crate) fn new(json: String) -> Result<Self, String> {
        // serde_json is the quicker to check a text, but our own parser has the last word.
        if serde_json::from_str::<IgnoredAny>(&json).is_err() {
            Json::parse(&json).map_err(|error| error.to_string())?;
        }
        if !json.trim_start().starts_with('{') {
            return Err("it is not a JSON object".into());
        }
        Ok(Self(json))
    }

    pub(crate) fn as_str(&self) -> &str {
        self.0.trim()
    }

    /// With any white space around it, for its leaf covers that too.
    pub(crate) fn sealed_text(&self) -> &str {
        &self.0
    }

    pub(crate) fn json(&self) -> Json {
        Json::parse(self.as_str()).unwrap_or_default()
    }
}

/// Verbatim, in the way that a `RawValue` is.
impl Serialize for StoredDecision {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut raw = serializer.serialize_struct(RAW_VALUE, 1)?;
        raw.serialize_field(RAW_VALUE, self.as_str())?;
        raw.end()
    }
}
