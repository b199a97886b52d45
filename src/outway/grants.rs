//! Which grant a request is for.

use std::collections::HashMap;
use std::str::FromStr;
use std::sync::Arc;

use axum::extract::Request;
use http::Uri;

use super::TokenSource;
use crate::fsc::{Address, ErrorCode, GrantHash, InvalidValue, PeerId, Refusal, header, serde_as_text};
use crate::peer_client::PeerClient;
use crate::proxy::Protocol;

/// Leave to call a Service, and where its tokens come from.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Grant {
    pub(crate) hash: GrantHash,
    pub(crate) provider: PeerId,
    pub(crate) manager: Address,
    pub(crate) protocol: Protocol,
}

/// A first path segment that stands for a grant.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Alias(String);

pub(crate) struct Grants {
    by_hash: HashMap<GrantHash, Arc<TokenSource>>,
    by_alias: HashMap<String, Arc<TokenSource>>,
}

impl Grants {
    pub(crate) fn new(grants: Vec<(Grant, Option<Alias>)>, client: &PeerClient) -> Self {
        let (mut by_hash, mut by_alias) = (HashMap::new(), HashMap::new());
        for (grant, alias) in grants {
            let source = by_hash.entry(grant.hash.clone()).or_insert_with(|| TokenSource::new(grant, client.clone()));
            by_alias.extend(alias.map(|alias| (alias.0, source.clone())));
        }
        Self { by_hash, by_alias }
    }

    /// Takes the header that names the grant out of the request, or else the alias out of its path.
    pub(super) fn pick(&self, request: &mut Request) -> Result<Arc<TokenSource>, Refusal> {
        let unknown = |reason: String| Refusal::new(ErrorCode::UnknownGrantHash, format!("Fsc-Grant-Hash: {reason}"));
        if request.headers().get_all(header::GRANT_HASH).iter().nth(1).is_some() {
            return Err(unknown("it is given more than once".into()));
        }
        if let Some(value) = request.headers_mut().remove(header::GRANT_HASH) {
            let text = String::from_utf8_lossy(value.as_bytes());
            return self.by_hash.get(&*text).cloned().ok_or_else(|| match text.parse::<GrantHash>() {
                Ok(hash) => unknown(format!("this Outway has no grant {hash}")),
                Err(error) => unknown(error.to_string()),
            });
        }
        let named = split_alias(request.uri()).and_then(|(alias, rest)| Some((self.by_alias.get(alias)?, rest)));
        let (source, rest) = named.ok_or_else(|| {
            let advice =
                "name a grant in the header Fsc-Grant-Hash, or start the path with one of this Outway's aliases";
            Refusal::new(ErrorCode::GrantHashMissing, advice)
        })?;
        *request.uri_mut() = rest;
        Ok(source.clone())
    }
}

fn split_alias(uri: &Uri) -> Option<(&str, Uri)> {
    let target = uri.path_and_query()?.as_str().strip_prefix('/')?;
    let (alias, rest) = target.split_at(target.find(['/', '?']).unwrap_or(target.len()));
    let rest = if rest.starts_with('/') { rest.parse() } else { format!("/{rest}").parse() };
    Some((alias, rest.ok()?))
}

impl FromStr for Alias {
    type Err = InvalidValue;

    fn from_str(text: &str) -> Result<Self, InvalidValue> {
        let segment = text.trim_matches('/');
        let plain = segment.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-._~".contains(&byte));
        match plain && !matches!(segment, "" | "." | "..") {
            true => Ok(Self(segment.to_owned())),
            false => {
                Err(InvalidValue::new("alias", text, "it must be one path segment of letters, digits and - . _ ~"))
            }
        }
    }
}

impl std::fmt::Display for Alias {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(&self.0)
    }
}

serde_as_text!(Alias);
