//! Tells from a refusal of our contract whether the Manager is of an older FSC. No standard says how they word that.

use http::StatusCode;

use super::error::ManagerError;
use crate::standards::fsc::contract::CORE_1_ADVICE;

/// What JSON readers and validators say of a member that they do not know, or miss.
const COMPLAINTS: [&str; 11] = [
    "unknown",
    "unrecognized",
    "unrecognised",
    "unexpected",
    "unsupported",
    "additional",
    "extra",
    "allowed",
    "missing",
    "required",
    "empty",
];
/// Core 1.x has no version in a contract, hashes it in another way, and has the Outway's key in another place.
const SIGNS_OF_CORE_1: [&str; 4] = [
    "fsc_version",
    "hash_mismatch",
    "public_key_thumbprint",
    "unknown_hash_algorithm",
];

/// Whether it is worth sending the contract again as `contract_content`.
pub(super) fn may_want_older_name(error: &ManagerError) -> bool {
    match error {
        // That is the status for a body that could not be read, with or without an explanation.
        ManagerError::Refused {
            status,
            explanation,
            ..
        } => *status == StatusCode::BAD_REQUEST || is_about_the_name(explanation),
        _ => false,
    }
}

/// One error for a contract that was refused under both names.
pub(super) fn after_both_names(first: ManagerError, mut second: ManagerError) -> ManagerError {
    if let ManagerError::Refused {
        explanation: earlier,
        ..
    } = &first
        && let ManagerError::Refused { explanation, .. } = &mut second
        && explanation != earlier
    {
        *explanation = format!("{earlier}; and when sent as `contract_content`: {explanation}");
    }
    second
}

/// Adds the way out to a refusal that points to Core 1.x. `knows_older_name_only` is a sign of that too.
pub(super) fn with_advice(mut error: ManagerError, knows_older_name_only: bool) -> ManagerError {
    if !error.is_transient()
        && let ManagerError::Refused { explanation, .. } = &mut error
    {
        let text = explanation.to_lowercase().replace(' ', "_");
        if knows_older_name_only || SIGNS_OF_CORE_1.iter().any(|sign| text.contains(sign)) {
            *explanation =
                format!("{explanation}. That Manager may be of an older FSC. {CORE_1_ADVICE}");
        }
    }
    error
}

/// Whether the refusal says in so many words that `content` is not the name.
pub(super) fn names_the_member(error: &ManagerError) -> bool {
    matches!(error, ManagerError::Refused { explanation, .. } if is_about_the_name(explanation))
}

fn is_about_the_name(explanation: &str) -> bool {
    let text = explanation.to_lowercase();
    // With its dots, a path such as `content.iv` stays one word: whoever says that has read the content.
    let is_separator = |character: char| !character.is_alphanumeric() && !"._".contains(character);
    let words: Vec<_> = text
        .split(is_separator)
        .map(|word| word.trim_matches('.'))
        .collect();

    let is_older_name =
        |word: &&str| word.ends_with("contract_content") || word.ends_with("contractcontent");
    words.iter().any(is_older_name)
        || (words.contains(&"content") && words.iter().any(|word| COMPLAINTS.contains(word)))
}
