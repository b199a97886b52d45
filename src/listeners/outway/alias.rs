//! A first path segment that stands for a grant.

use std::str::FromStr;

use serde::Deserialize;

use crate::standards::fsc::{InvalidValue, PeerId, ServiceName, serde_as_text};

#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Alias(String);

/// A Peer's Service, under whichever contract is valid.
#[derive(Debug, Clone, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct AliasTarget {
    pub(crate) peer_id: PeerId,
    pub(crate) service: ServiceName,
    pub(crate) on_behalf_of: Option<PeerId>,
}

/// So that a map of aliases can be searched with a piece of a path.
impl std::borrow::Borrow<str> for Alias {
    fn borrow(&self) -> &str {
        &self.0
    }
}

impl FromStr for Alias {
    type Err = InvalidValue;

    fn from_str(text: &str) -> Result<Self, InvalidValue> {
        let segment = text.trim_matches('/');
        let is_plain = segment
            .bytes()
            .all(|byte| byte.is_ascii_alphanumeric() || b"-._~".contains(&byte));

        if !is_plain || matches!(segment, "" | "." | "..") {
            let reason = "it must be one path segment of letters, digits and - . _ ~";
            return Err(InvalidValue::new("alias", text, reason));
        }
        Ok(Self(segment.to_owned()))
    }
}

impl std::fmt::Display for Alias {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(&self.0)
    }
}

serde_as_text!(Alias);
