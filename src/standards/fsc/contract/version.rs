//! Which versions of FSC Core a contract may be of.
//!
//! The number alone does not tell: Core 2.0.0 shows only `1.0.0` as its value. A contract of Core 1.x has no number
//! or another shape, and is hashed in another way.

use std::fmt::Display;

use super::json_node::JsonNode;
use crate::standards::fsc::{ErrorCode, Refusal};
use crate::support::text::quoted;

/// What our own contracts say.
pub(super) const OUR_VERSION: &str = "2.0.0";
/// The value in the OpenAPI file of Core 2.0.0.
pub(super) const EXAMPLE_VERSION: &str = "1.0.0";

/// For the operators at both ends.
pub(crate) const CORE_1_ADVICE: &str = "Kerfstok does not support contracts of FSC Core 1.x. To work beside such a \
    Manager, let a Manager of Core 1.x keep the contract, and give Kerfstok `[[outway.grants]]` to call and \
    `inway.manager` to be called";

pub(super) fn require_core_2(content: &JsonNode<'_>) -> Result<(), Refusal> {
    let version = content.member("fsc_version");
    let Some(number) = version.value.as_str() else {
        return Err(of_another_version("it is missing or is no text"));
    };

    if number != EXAMPLE_VERSION && !is_of_major_version_2(number) {
        let reason = format!("it is {}, and this Manager knows FSC 2", quoted(number));
        return Err(of_another_version(reason));
    }
    if has_outway_of_core_1(content) {
        let reason = format!("it is {}, with a grant of Core 1.x", quoted(number));
        return Err(of_another_version(reason));
    }
    Ok(())
}

pub(super) fn of_another_version(reason: impl Display) -> Refusal {
    let message = format!("content.fsc_version: {reason}. {CORE_1_ADVICE}");
    Refusal::new(ErrorCode::UnknownFscVersion, message)
}

fn is_of_major_version_2(number: &str) -> bool {
    number.split('.').next() == Some("2")
}

fn has_outway_of_core_1(content: &JsonNode<'_>) -> bool {
    let grants = content.value["grants"].as_array();

    grants.into_iter().flatten().any(|grant| {
        let outway = &grant["data"]["outway"];
        outway["identification"].is_null() && !outway["public_key_thumbprint"].is_null()
    })
}
