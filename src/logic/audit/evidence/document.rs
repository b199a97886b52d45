//! The evidence file. Nothing in it can be believed before it has been checked.

use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::logic::audit::proofs::{Inclusion, ProvedRecord};
use crate::pki::SubjectField;
use crate::standards::fsc::contract::SignatureType;
use crate::standards::fsc::{PeerId, TransactionId};
use crate::support::free_json::{self, Exact};
use crate::support::text::{self, quoted};

pub(crate) const MAX_FILE_BYTES: usize = 64 << 20;
pub(super) const FORMAT: &str = "kerfstok-evidence-1";
pub(super) const MAX_DECISIONS: usize = 100;

#[derive(Serialize, Deserialize)]
pub(crate) struct Evidence {
    pub(super) format: String,
    pub(super) transaction_id: TransactionId,
    /// Only in a Group that does not keep the Peer ID in `serialNumber`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) peer_id_field: Option<SubjectField>,
    /// One for each Peer's log.
    pub(super) halves: Vec<Excerpt<ProvedRecord>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) decisions: Option<Excerpt<ProvedDecision>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) contract: Option<SignedContract>,
    /// What the maker could not get, and why.
    pub(crate) missing: Vec<String>,
}

/// Some rows of one tree, with the checkpoint that covers them.
#[derive(Serialize, Deserialize)]
pub(super) struct Excerpt<Entry> {
    pub(super) peer_id: PeerId,
    pub(super) entries: Vec<Entry>,
    pub(super) checkpoint: String,
    /// The chain that signed the checkpoint: DER in base64, the leaf first.
    pub(super) certificates: Vec<String>,
    /// An RFC 3161 token over the checkpoint, in base64.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) time_stamp: Option<String>,
}

#[derive(Serialize, Deserialize)]
pub(super) struct ProvedDecision {
    /// JSON in a string, because its leaf is these very bytes, which a program that rewrites the file would change.
    pub(super) decision: String,
    pub(super) inclusion: Inclusion,
}

#[derive(Serialize, Deserialize)]
pub(super) struct SignedContract {
    #[serde(deserialize_with = "free_json::lenient")]
    pub(super) content: Value,
    pub(super) signatures: Vec<ContractSignature>,
}

#[derive(Serialize, Deserialize)]
pub(super) struct ContractSignature {
    pub(super) peer_id: PeerId,
    #[serde(rename = "type")]
    pub(super) kind: SignatureType,
    pub(super) jws: String,
    pub(super) certificates: Vec<String>,
}

impl Evidence {
    /// Refuses a file in which a person could read something that the checks do not see.
    pub(crate) fn read(bytes: &[u8]) -> Result<Self, String> {
        if bytes.len() > MAX_FILE_BYTES {
            return Err(format!("it is larger than {} MiB", MAX_FILE_BYTES >> 20));
        }
        let text = text::decode(bytes).map_err(|error| error.to_string())?;

        let Exact(written) = serde_json::from_str(&text).map_err(|error| error.to_string())?;
        if written["format"] != FORMAT {
            return Err(format!(
                "its `format` is not {FORMAT}, so it is not from `kerfstok prove`"
            ));
        }

        let evidence: Self = serde_json::from_str(&text).map_err(|error| error.to_string())?;
        match first_difference(&written, &serde_json::json!(evidence)) {
            Some(place) => Err(format!("{} is no part of the format", quoted(&place))),
            None => Ok(evidence),
        }
    }

    /// Indented, unless that makes it too large to be read back.
    pub(crate) fn to_text(&self) -> String {
        let indented = serde_json::to_string_pretty(self).expect("all names are strings") + "\n";
        if indented.len() <= MAX_FILE_BYTES {
            return indented;
        }
        serde_json::json!(self).to_string()
    }
}

/// The JSON pointer to the first thing that is `written` and was not `understood` like that.
fn first_difference(written: &Value, understood: &Value) -> Option<String> {
    let within = |step: &dyn ToString, written, understood: Option<&Value>| {
        let rest = match understood {
            Some(understood) => first_difference(written, understood)?,
            None => String::new(),
        };
        Some(format!("/{}{rest}", step.to_string()))
    };

    match written {
        Value::Object(members) if understood.is_object() => members
            .iter()
            .find_map(|(name, value)| within(name, value, understood.get(name))),
        Value::Array(items) if understood.is_array() => (items.iter().enumerate())
            .find_map(|(index, item)| within(&index, item, understood.get(index))),
        _ => (written != understood).then(String::new),
    }
}
