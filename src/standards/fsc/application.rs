//! One of this Peer's own applications, which calls through its Outway. FSC itself does not know them.

use std::fmt;
use std::str::FromStr;
use std::sync::Arc;

use super::{InvalidValue, serde_as_text};

const MAX_CHARACTERS: usize = 64;

/// The `NAME` of `[outway.clients.NAME]`. It is for our own readers, and never goes to another Peer.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct ApplicationName(Arc<str>);

impl ApplicationName {
    pub(crate) fn as_str(&self) -> &str {
        &self.0
    }
}

impl FromStr for ApplicationName {
    type Err = InvalidValue;

    fn from_str(text: &str) -> Result<Self, InvalidValue> {
        let has_right_length = (1..=MAX_CHARACTERS).contains(&text.chars().count());
        let is_allowed = |character: char| character.is_alphanumeric() || "-._".contains(character);

        if !has_right_length || !text.chars().all(is_allowed) {
            let reason = "it must have 1 to 64 letters, digits and - . _";
            return Err(InvalidValue::new("application name", text, reason));
        }
        Ok(Self(text.into()))
    }
}

impl fmt::Display for ApplicationName {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.0)
    }
}

serde_as_text!(ApplicationName);
