//! Works out again, from a decision's stored text, what was stored beside it.
//!
//! All of that is taken after redaction, so the key of a masked value is that of its pseudonym and needs no secret.

use super::decision::digest;
use super::facets::Facets;
use super::json::Json;
use super::keys::Keys;

/// How an ID may have been submitted. A missing one is made up after the digest is taken, and nothing tells it apart.
#[derive(Clone, Copy)]
enum Submitted {
    AsStored,
    Absent,
    Null,
}

/// The trace ID and the span ID, the likeliest first.
const WAYS_TO_SUBMIT: [[Submitted; 2]; 9] = {
    use Submitted::{Absent, AsStored, Null};
    [
        [AsStored, AsStored],
        [Absent, Absent],
        [AsStored, Absent],
        [Absent, AsStored],
        [Null, Null],
        [AsStored, Null],
        [Null, AsStored],
        [Absent, Null],
        [Null, Absent],
    ]
};

pub(crate) struct Derivation {
    /// Unix milliseconds.
    pub(crate) decided_at: i64,
    pub(crate) keys: Keys,
    /// Those that the decision can have had. If the stored one is among them, it is the only one.
    pub(crate) digests: Vec<[u8; 16]>,
}

impl Derivation {
    /// `None` if the text is no JSON object.
    pub(crate) fn of(text: &str, stored_digest: &[u8]) -> Option<Self> {
        let mut record = Json::parse(text).ok().filter(Json::is_object)?;
        let facets = Facets::of(&record);

        Some(Self {
            decided_at: facets.decided_at,
            keys: facets.keys(),
            digests: possible_digests(&mut record, stored_digest),
        })
    }
}

fn possible_digests(record: &mut Json, stored: &[u8]) -> Vec<[u8; 16]> {
    let mut buffer = String::new();
    let mut digests = Vec::new();

    for ways in WAYS_TO_SUBMIT {
        buffer.clear();
        let possible = match ways {
            [Submitted::AsStored, Submitted::AsStored] => digest(record, &mut buffer),
            _ => digest(&mut as_submitted(record, ways), &mut buffer),
        };

        if possible == stored {
            return vec![possible];
        }
        digests.push(possible);
    }
    digests
}

fn as_submitted(stored: &Json, ways: [Submitted; 2]) -> Json {
    let mut record = stored.clone();
    for (name, way) in ["trace_id", "span_id"].into_iter().zip(ways) {
        match way {
            Submitted::AsStored => {}
            Submitted::Absent => drop(record.take(name)),
            Submitted::Null => *record.entry(name) = Json::Null,
        }
    }
    record
}
