//! The extension External Contract Reference: a grant's properties name a delegator that signs nothing.

use serde_json::Value;

use crate::standards::fsc::PeerId;
use crate::support::free_json::Object;

const PROPERTIES: [&str; 2] = [
    "delegation.connection.external_contract_reference",
    "delegation.publication.external_contract_reference",
];
const REQUIRED_MEMBERS: [&str; 3] = ["reference", "delegator_id", "delegator_name"];
/// A reader may also believe a claim that is not spelled as the extension has it.
const WORDS_OF_A_CLAIM: [&str; 3] = ["delegator", "on_behalf_of", "external_contract_reference"];

/// Whether the properties, at any depth, name a delegator other than the one that `signs`.
pub(super) fn claims_delegator(properties: &Object, signs: Option<&PeerId>) -> bool {
    properties.iter().any(|(name, value)| {
        let name = name.to_ascii_lowercase();
        if !WORDS_OF_A_CLAIM.iter().any(|word| name.contains(word)) {
            return holds_claim(value, signs);
        }

        let claimed = value.get("delegator_id").unwrap_or(value);
        signs.is_none_or(|signer| claimed != signer.as_str())
    })
}

fn holds_claim(value: &Value, signs: Option<&PeerId>) -> bool {
    match value {
        Value::Object(members) => claims_delegator(members, signs),
        Value::Array(items) => items.iter().any(|item| holds_claim(item, signs)),
        _ => false,
    }
}

/// A reference must have the form that the extension prescribes.
pub(crate) fn check_external_references(properties: &Object) -> Result<(), String> {
    for name in PROPERTIES {
        if let Some(reference) = properties.get(name)
            && !REQUIRED_MEMBERS
                .iter()
                .all(|member| reference[member].is_string())
        {
            return Err(format!(
                "the property {name} must be a JSON object with the texts {}",
                REQUIRED_MEMBERS.join(", ")
            ));
        }
    }
    Ok(())
}
