//! The hash of a leaf. For a record it is over the canonical JSON (RFC 8785) of the record as it is served.
//!
//! To canonicalise each record would be slow. Canonical members are sorted by name, so a record always has this form:
//!
//! ```text
//! {"additional_data":…,"created_at":   1772323200   ,"destination":…,"source":…,   "span_id":…,"transaction_id":…}
//! └──────── before the time ───────┘   └─ time ─┘   └───── after the time ─────┘   └─────────── the IDs ──────────┘
//! ```
//!
//! The text before and after the time is the same for all records of one route and direction, and is made once.

use std::collections::HashMap;
use std::io::Write;

use serde_json::Value;

use super::tree::{Hash, LEAF_PREFIX};
use crate::adapters::store::Entry;
use crate::standards::fsc::{Direction, Record, Route, sha256};

/// With more templates than this, all are dropped and made again when needed.
const MAX_TEMPLATES: usize = 10_000;

#[derive(Clone, Default)]
pub(super) struct LeafHasher {
    templates: HashMap<(Direction, Route), Template>,
    buffer: Vec<u8>,
}

/// The canonical text that the records of one route and direction share.
#[derive(Clone)]
struct Template {
    before_time: String,
    after_time: String,
}

impl LeafHasher {
    pub(super) fn hash(&mut self, entry: &Entry) -> Hash {
        match entry {
            Entry::Record(record) => self.hash_record(record),
            Entry::Decision { json, .. } => sha256(&[&[LEAF_PREFIX], json.as_bytes()].concat()),
            // No real leaf has this hash, so a row that was whole when it was sealed no longer matches.
            Entry::Damaged { .. } => Hash::default(),
        }
    }

    pub(super) fn hash_record(&mut self, record: &Record) -> Hash {
        if self.templates.len() > MAX_TEMPLATES {
            self.templates.clear();
        }
        let template = self
            .templates
            .entry((record.direction, record.route.clone()))
            .or_insert_with(|| Template::of(record));

        let leaf = &mut self.buffer;
        leaf.clear();
        leaf.push(LEAF_PREFIX);

        // Writing to a vector cannot fail.
        leaf.extend_from_slice(template.before_time.as_bytes());
        let _ = write!(leaf, "{}", record.created_at);
        leaf.extend_from_slice(template.after_time.as_bytes());

        if let Some(trace) = record.trace {
            let span_id = hex::encode(trace.span_id);
            let trace_id = hex::encode(trace.trace_id);
            let _ = write!(leaf, r#""span_id":"{span_id}","trace_id":"{trace_id}","#);
        }
        let _ = write!(leaf, r#""transaction_id":"{}"}}"#, record.transaction_id);

        sha256(leaf)
    }
}

impl Template {
    fn of(record: &Record) -> Self {
        let mut json = serde_json::json!(Record {
            trace: None,
            ..record.clone()
        });
        let members = json.as_object_mut().expect("a record is a JSON object");
        let additional_data = members.remove("additional_data");
        members.remove("created_at");
        members.remove("transaction_id");

        let before_time = match additional_data {
            Some(data) => format!(r#"{{"additional_data":{},"created_at":"#, canonical(&data)),
            None => r#"{"created_at":"#.to_owned(),
        };

        // All members that are left sort between the time and the IDs.
        let rest = canonical(&json);
        let without_braces = &rest[1..rest.len() - 1];
        Self {
            before_time,
            after_time: format!(",{without_braces},"),
        }
    }
}

fn canonical(value: &Value) -> String {
    serde_json_canonicalizer::to_string(value).expect("every JSON value has a canonical form")
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;
    use crate::standards::fsc::{Destination, PeerId, Source, Trace, TransactionId};

    #[test]
    fn a_leaf_is_the_canonical_form_of_the_whole_record() {
        let mut hasher = LeafHasher::default();
        let awkward = json!({
            "\u{10000}": 1e21,
            "\u{ffff}": [0.1, 9007199254740993_u64],
            "created_at": "\u{0}é",
        });

        for data in [None, Some(json!({})), Some(awkward)] {
            let plain = record(data.as_ref(), None);
            let traced_and_delegated = Record {
                trace: Some(Trace::random()),
                ..record(data.as_ref(), Some(peer()))
            };

            for record in [plain, traced_and_delegated] {
                let canonical = serde_json_canonicalizer::to_vec(&record).unwrap();
                let expected = sha256(&[&[0], &canonical[..]].concat());
                assert_eq!(hasher.hash_record(&record), expected);
            }
        }
    }

    fn record(data: Option<&Value>, delegator: Option<PeerId>) -> Record {
        let route = Route::new(
            "$1$3$a/b".parse().unwrap(),
            "Fryslân".parse().unwrap(),
            Source::new(peer(), delegator.clone()),
            Destination::new(peer(), delegator),
            data.and_then(Value::as_object).cloned(),
        );
        Record::new(TransactionId::generate(), Direction::Incoming, route)
    }

    /// One whose ID needs escaping.
    fn peer() -> PeerId {
        "a\"b".parse().unwrap()
    }
}
