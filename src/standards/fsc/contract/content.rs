//! What the Peers sign, and the rules that hold for it whoever reads it and whenever.

use std::collections::BTreeSet;

use serde::ser::Error;
use serde::{Serialize, Serializer};
use serde_json::{Value, json};
use uuid::Uuid;

use super::json_node::JsonNode;
use super::read_grant::read_grant;
use super::version::{EXAMPLE_VERSION, OUR_VERSION, of_another_version, require_core_2};
use super::{Connection, Grant, Publication};
use crate::standards::fsc::{ErrorCode, GroupId, PeerId, Refusal, properties};
use crate::support::free_json::{self, Examined};

const HASH_ALGORITHM: &str = "HASH_ALGORITHM_SHA3_512";
/// FSC's number for the hash of a whole contract. Those for grants are in `GrantType`.
const CONTRACT_HASH_TYPE: u8 = 1;
/// Digikoppeling's limit.
const MAX_GRANTS: usize = 10;
/// A grant's properties lie four levels down.
const MAX_DEPTH: usize = properties::MAX_DEPTH + 4;
/// A new contract starts this long ago, so that it is valid at once for a Peer whose clock is behind.
const BACKDATE_SECONDS: i64 = 60;

/// A contract without its signatures. The times are Unix seconds.
#[derive(Debug, Clone)]
pub(crate) struct Content {
    pub(crate) hash: String,
    /// Makes the hash unique, also among contracts that say the same.
    pub(crate) iv: Uuid,
    pub(crate) group: GroupId,
    pub(crate) created_at: i64,
    pub(crate) not_before: i64,
    pub(crate) not_after: i64,
    pub(crate) grants: Vec<Grant>,
    /// Those who must sign it, and may see it.
    pub(crate) peers: BTreeSet<PeerId>,
    /// Why the text in which it came may mean something else to another reader. That is not stored.
    pub(crate) ambiguity: Option<String>,
    /// Whether its `fsc_version` is one that Core 1.x could have written too.
    may_be_of_core_1: bool,
    /// With the members that we do not know, for the hash covers those too. Not a `RawValue`, which refuses
    /// some member names.
    json: String,
}

impl Content {
    /// A new contract with one grant.
    pub(crate) fn draft(
        group: &GroupId,
        grant: Value,
        now: i64,
        not_after: i64,
    ) -> Result<Self, Refusal> {
        let json = json!({
            "fsc_version": OUR_VERSION,
            "group_id": group,
            "grants": [{ "data": grant }],
            "hash_algorithm": HASH_ALGORITHM,
        });
        Self::dated(json, now, not_after)
    }

    /// A new contract with these grants, and with all else of this one, also what we do not know.
    pub(crate) fn successor(
        &self,
        grants: Vec<Value>,
        now: i64,
        not_after: i64,
    ) -> Result<Self, Refusal> {
        let mut json = self.as_value();
        json["grants"] = grants.into();
        Self::dated(json, now, not_after)
    }

    fn dated(mut json: Value, now: i64, not_after: i64) -> Result<Self, Refusal> {
        json["iv"] = json!(Uuid::now_v7());
        json["created_at"] = now.into();
        json["validity"]["not_before"] = (now - BACKDATE_SECONDS).into();
        json["validity"]["not_after"] = not_after.into();

        let examined = Examined::of(&json.to_string())
            .map_err(|error| JsonNode::root("content", &json).invalid(error))?;
        Self::from_members(Some(examined), None)
    }

    /// Reads the members `content` and `contract_content` of a message. The second is the older name.
    pub(crate) fn from_members(
        content: Option<Examined>,
        older: Option<Examined>,
    ) -> Result<Self, Refusal> {
        let mut given = content.into_iter().chain(older);
        let Some(first) = given.next() else {
            let message = "the body: missing field `content`";
            return Err(Refusal::new(ErrorCode::InvalidBody, message));
        };

        let mut content = Self::parse(&first.value)?;
        content.ambiguity = first.ambiguity;

        if let Some(second) = given.next() {
            if second.value != first.value {
                let message = "`content` and `contract_content` are not the same";
                return Err(Refusal::new(ErrorCode::InvalidContract, message));
            }
            content.ambiguity = content.ambiguity.or(second.ambiguity);
        }
        Ok(content)
    }

    /// The refusal for a sender that has come to another hash. Core 1.x is the likely cause, if it can be.
    pub(crate) fn refuse_other_hash(&self, code: ErrorCode, message: String) -> Refusal {
        if self.may_be_of_core_1 {
            return of_another_version(format!("it is {EXAMPLE_VERSION}, and {message}"));
        }
        Refusal::new(code, message)
    }

    /// Reads a contract that may be new.
    pub(crate) fn parse(json: &Value) -> Result<Self, Refusal> {
        if !free_json::is_within_depth(json, MAX_DEPTH) {
            let reason = format!("it is nested deeper than {MAX_DEPTH} levels");
            return Err(JsonNode::root("content", json).invalid(reason));
        }
        Self::read(json)
    }

    /// Reads what [`Content::as_json`] has given, also in a release that had other limits.
    pub(crate) fn from_stored(json: &str) -> Result<Self, Refusal> {
        match free_json::parse(json) {
            Ok(json) => Self::read(&json),
            Err(error) => Err(JsonNode::root("content", &Value::Null).invalid(error)),
        }
    }

    fn read(json: &Value) -> Result<Self, Refusal> {
        let content = JsonNode::root("content", json);
        require_core_2(&content)?;
        require_known_algorithm(&content.member("hash_algorithm"))?;

        let validity = content.member("validity");
        let not_before = validity.member("not_before").read_time()?;
        let not_after = validity.member("not_after").read_time()?;
        if not_after <= not_before {
            return Err(validity.invalid("not_after must be later than not_before"));
        }

        let hash = content.hash(CONTRACT_HASH_TYPE, "")?;
        let grants = read_grants(&content.member("grants"), &hash)?;
        let peers = grants.iter().flat_map(Grant::peers).cloned().collect();

        Ok(Self {
            hash,
            iv: content.member("iv").read()?,
            group: content.member("group_id").read()?,
            created_at: content.member("created_at").read_time()?,
            not_before,
            not_after,
            grants,
            peers,
            ambiguity: None,
            may_be_of_core_1: json["fsc_version"] == EXAMPLE_VERSION,
            json: json.to_string(),
        })
    }

    pub(crate) fn as_json(&self) -> &str {
        &self.json
    }

    pub(crate) fn grants_as_json(&self) -> Vec<Value> {
        let json = self.as_value();
        json["grants"].as_array().cloned().unwrap_or_default()
    }

    fn as_value(&self) -> Value {
        free_json::parse(&self.json).unwrap_or_default()
    }

    pub(crate) fn connections(&self) -> impl Iterator<Item = &Connection> {
        self.grants.iter().filter_map(|grant| match grant {
            Grant::Connection(connection) => Some(connection),
            Grant::Publication(_) => None,
        })
    }

    pub(crate) fn publications(&self) -> impl Iterator<Item = &Publication> {
        self.grants.iter().filter_map(|grant| match grant {
            Grant::Publication(publication) => Some(publication),
            Grant::Connection(_) => None,
        })
    }
}

impl Serialize for Content {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let json = free_json::parse(&self.json).map_err(Error::custom)?;
        json.serialize(serializer)
    }
}

fn require_known_algorithm(algorithm: &JsonNode<'_>) -> Result<(), Refusal> {
    if algorithm.read::<String>()? != HASH_ALGORITHM {
        let reason = format!("it must be {HASH_ALGORITHM}");
        return Err(algorithm.refuse(ErrorCode::UnknownHashAlgorithm, reason));
    }
    Ok(())
}

fn read_grants(list: &JsonNode<'_>, content_hash: &str) -> Result<Vec<Grant>, Refusal> {
    let Some(count @ 1..=MAX_GRANTS) = list.value.as_array().map(Vec::len) else {
        let reason = format!("it must be a list of 1 to {MAX_GRANTS} grants");
        return Err(list.invalid(reason));
    };

    let mut grants = Vec::new();
    for index in 0..count {
        let data = list.item(index).member("data");
        grants.push(read_grant(&data, content_hash)?);
    }

    let is_publication = |grant: &Grant| matches!(grant, Grant::Publication(_));
    if grants.iter().any(is_publication) && !grants.iter().all(is_publication) {
        let reason = "a publication cannot be in one contract with a connection";
        return Err(list.refuse(ErrorCode::GrantCombinationNotAllowed, reason));
    }
    Ok(grants)
}
