//! With which other calls a request may share its connection.

use axum::extract::Request;
use http::header::{AUTHORIZATION, WWW_AUTHENTICATE};
use http::{HeaderMap, HeaderName, Response, StatusCode};
use http_body::Body as _;

use super::headers::list_items;
use crate::adapters::net::head_bytes;

/// These sign in the connection, and not the request.
const SIGN_IN_SCHEMES: [&[u8]; 4] = [b"negotiate", b"ntlm", b"kerberos", b"nego2"];
/// nginx ends an HTTP/2 connection over a field of more than 8 KiB, and other servers have bounds of that kind.
const MAX_ORDINARY_HEAD_BYTES: usize = 8000;
const MAX_ORDINARY_FIELDS: usize = 100;
/// Many servers have one window of 64 KiB for all streams together. A body that they leave unread can fill it.
const MAX_ORDINARY_BODY_BYTES: u64 = 32 * 1024;
/// The most that HTTP/2's compression makes of one byte.
const MAX_ENCODED_BYTES: usize = 4;

/// Each is stricter than the one before.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Sharing {
    Any,
    /// With any, but the connection must be new: one that was open has just failed.
    New,
    /// With none at the same time, for this request may end or block its connection.
    Alone,
    /// With none, before or after.
    Private,
}

impl Sharing {
    pub(super) fn of(request: &Request, needs_new_connection: bool) -> Self {
        let has_large_body = request.body().size_hint().lower() > MAX_ORDINARY_BODY_BYTES;

        match (
            has_large_body || has_unusual_head(request),
            needs_new_connection,
        ) {
            (false, false) => Self::Any,
            (false, true) => Self::New,
            (true, false) => Self::Alone,
            (true, true) => Self::Private,
        }
    }
}

/// Whether this is a step of Windows authentication, after which the server trusts whoever has the connection.
pub(super) fn signs_in_connection(request: &Request) -> bool {
    has_sign_in_token(request.headers(), &AUTHORIZATION)
}

/// Whether the server has not signed the connection in yet, and wants the client's next step on it.
pub(super) fn asks_for_next_step<B>(response: &Response<B>) -> bool {
    response.status() == StatusCode::UNAUTHORIZED
        && has_sign_in_token(response.headers(), &WWW_AUTHENTICATE)
}

fn has_sign_in_token(headers: &HeaderMap, name: &HeaderName) -> bool {
    list_items(headers, name).any(|item| {
        let scheme = item
            .split(u8::is_ascii_whitespace)
            .next()
            .unwrap_or_default();
        let is_sign_in = SIGN_IN_SCHEMES
            .iter()
            .any(|known| scheme.eq_ignore_ascii_case(known));

        // A challenge without a token only offers the scheme.
        is_sign_in && (name == AUTHORIZATION || item.len() > scheme.len())
    })
}

fn has_unusual_head(request: &Request) -> bool {
    if request.headers().len() > MAX_ORDINARY_FIELDS {
        return true;
    }

    let bytes = head_bytes(request);
    if bytes * MAX_ENCODED_BYTES <= MAX_ORDINARY_HEAD_BYTES {
        return false;
    }

    let target = request
        .uri()
        .path_and_query()
        .map(|target| target.as_str().as_bytes());
    let values = request.headers().values().map(|value| value.as_bytes());
    let rare = values
        .chain(target)
        .flatten()
        .filter(|&&byte| !is_cheap_to_encode(byte));
    bytes + rare.count() * (MAX_ENCODED_BYTES - 1) > MAX_ORDINARY_HEAD_BYTES
}

/// RFC 7541, appendix B, gives these at most eight bits.
fn is_cheap_to_encode(byte: u8) -> bool {
    byte.is_ascii_alphanumeric() || b" %&*,-./:;=_".contains(&byte)
}
