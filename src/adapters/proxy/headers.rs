//! The headers that belong to one hop (RFC 9110, section 7.6.1).

use http::header::{
    CONNECTION, CONTENT_LENGTH, CONTENT_TYPE, COOKIE, EXPECT, TE, TRANSFER_ENCODING, UPGRADE,
};
use http::{HeaderMap, HeaderName, HeaderValue, Method, Request, Version};

pub(super) static KEEP_ALIVE: HeaderName = HeaderName::from_static("keep-alive");

const HOP_BY_HOP: [&str; 9] = [
    "connection",
    "http2-settings",
    "keep-alive",
    "proxy-authenticate",
    "proxy-authorization",
    "proxy-connection",
    "te",
    "transfer-encoding",
    "upgrade",
];

/// Whether a request asks for a WebSocket, the only upgrade that is passed on.
pub(crate) fn wants_websocket<B>(request: &Request<B>) -> bool {
    names_websocket(request.headers())
        && lists(request.headers(), &CONNECTION, "upgrade")
        && request.method() == Method::GET
        && request.version() == Version::HTTP_11
}

pub(super) fn names_websocket(headers: &HeaderMap) -> bool {
    lists(headers, &UPGRADE, "websocket")
}

/// hyper undoes only `chunked`. Any other coding would reach the next hop without the header that declares it.
pub(super) fn has_other_transfer_coding(headers: &HeaderMap) -> bool {
    // Old servers say `identity` for no coding at all.
    let is_plain = |coding: &[u8]| {
        coding.eq_ignore_ascii_case(b"chunked") || coding.eq_ignore_ascii_case(b"identity")
    };
    !list_items(headers, &TRANSFER_ENCODING).all(is_plain)
}

/// `application/grpc`, perhaps with `+proto` or a parameter. `application/grpc-web` is another protocol.
pub(super) fn is_grpc(headers: &HeaderMap) -> bool {
    let Some(content_type) = headers.get(CONTENT_TYPE) else {
        return false;
    };
    let Some(rest) = content_type.as_bytes().strip_prefix(b"application/grpc") else {
        return false;
    };
    matches!(rest.first(), None | Some(b'+' | b';'))
}

/// Removes what must not reach the next hop.
pub(super) fn clean_request(headers: &mut HeaderMap) {
    let takes_trailers = lists(headers, &TE, "trailers");

    // Our own listener says "100 Continue" when the body is first read, which is after the record is committed.
    headers.remove(EXPECT);
    remove_fsc_look_alikes(headers);
    remove_hop_by_hop(headers);

    // `TE` is for one hop, but trailers are passed back, and gRPC needs to hear so.
    if takes_trailers {
        headers.insert(TE, HeaderValue::from_static("trailers"));
    }
}

/// CGI and its heirs read `Fsc_Request_Peer_Id` as the header that applications authorise on.
pub(crate) fn remove_fsc_look_alikes(headers: &mut HeaderMap) {
    let is_odd = |character: char| character != '-' && character.is_ascii_punctuation();
    remove_where(headers, |name| is_fsc(name) && name.contains(is_odd));
}

/// Some servers merge trailers into the headers.
pub(super) fn clean_request_trailers(trailers: &mut HeaderMap) {
    remove_where(trailers, is_fsc);
}

pub(super) fn remove_hop_by_hop(headers: &mut HeaderMap) {
    for name in removable_connection_options(headers) {
        headers.remove(name);
    }

    // With both, it is `Transfer-Encoding` that has framed the body, and the length may be false.
    if headers.contains_key(TRANSFER_ENCODING) {
        headers.remove(CONTENT_LENGTH);
    }
    remove_where(headers, |name| HOP_BY_HOP.contains(&name));
    merge_repeated_length(headers);
}

/// HTTP/1.1 tolerates a length that is given twice (RFC 9110, section 8.6), and the next hop may not.
fn merge_repeated_length(headers: &mut HeaderMap) {
    let mut lengths = list_items(headers, &CONTENT_LENGTH);
    let (Some(first), Some(_)) = (lengths.next(), lengths.next()) else {
        return;
    };

    let length = HeaderValue::from_bytes(first).expect("part of a valid value");
    drop(lengths);
    headers.insert(CONTENT_LENGTH, length);
}

/// The headers that `Connection` names as being for this hop only.
///
/// A sender cannot use that to take away what the gateways have put there, nor to hide how its body is framed.
fn removable_connection_options(headers: &HeaderMap) -> Vec<HeaderName> {
    let mut names = Vec::new();
    for option in list_items(headers, &CONNECTION) {
        if let Ok(name) = HeaderName::try_from(option)
            && !is_fsc(name.as_str())
            && name != TRANSFER_ENCODING
        {
            names.push(name);
        }
    }
    names
}

/// The same two headers ask for a WebSocket and agree to one.
pub(super) fn set_websocket_upgrade(headers: &mut HeaderMap) {
    headers.insert(CONNECTION, HeaderValue::from_static("Upgrade"));
    headers.insert(UPGRADE, HeaderValue::from_static("websocket"));
}

/// HTTP/2 may split `Cookie` into several fields, and HTTP/1.1 allows only one.
pub(super) fn join_cookies(headers: &mut HeaderMap) {
    let fields = headers.get_all(COOKIE);
    if fields.iter().count() < 2 {
        return;
    }

    let cookies: Vec<&[u8]> = fields.iter().map(HeaderValue::as_bytes).collect();
    let joined = cookies.join("; ".as_bytes());
    let joined = HeaderValue::from_bytes(&joined).expect("valid values joined by valid text");
    headers.insert(COOKIE, joined);
}

fn is_fsc(name: &str) -> bool {
    name.get(..4).is_some_and(|start| reads_as(start, "fsc-"))
}

/// Whether some server takes the header `name` for `known`. CGI and its heirs make `_` of every punctuation mark.
pub(crate) fn reads_as(name: &str, known: &str) -> bool {
    let is_same = |(found, wanted): (u8, u8)| {
        found.to_ascii_lowercase() == wanted || (wanted == b'-' && found.is_ascii_punctuation())
    };
    name.len() == known.len() && name.bytes().zip(known.bytes()).all(is_same)
}

pub(crate) fn remove_where(headers: &mut HeaderMap, is_unwanted: impl Fn(&str) -> bool) {
    let unwanted: Vec<HeaderName> = headers
        .keys()
        .filter(|name| is_unwanted(name.as_str()))
        .cloned()
        .collect();

    for name in unwanted {
        headers.remove(name);
    }
}

/// Whether the header `name` has `item` in its list, in any case.
fn lists(headers: &HeaderMap, name: &HeaderName, item: &str) -> bool {
    list_items(headers, name).any(|found| found.eq_ignore_ascii_case(item.as_bytes()))
}

/// The items of a header whose value is a list with commas, from all of its lines.
pub(crate) fn list_items<'a>(
    headers: &'a HeaderMap,
    name: &HeaderName,
) -> impl Iterator<Item = &'a [u8]> + use<'a> {
    headers
        .get_all(name)
        .into_iter()
        .flat_map(|value| value.as_bytes().split(|&byte| byte == b','))
        .map(<[u8]>::trim_ascii)
}
