//! The headers on which a Service may authorise, and which a caller therefore must not be able to set.

use http::header::CONNECTION;
use http::{HeaderMap, HeaderValue};

use crate::adapters::proxy;
use crate::standards::fsc::{PeerId, header};

/// Says who the caller is, and leaves the caller no way to say otherwise.
pub(super) fn overwrite(headers: &mut HeaderMap, caller: &PeerId) {
    proxy::remove_fsc_look_alikes(headers);
    keep_out_of_connection(headers, names_fsc_header);

    let caller = HeaderValue::from_str(caller.as_str()).expect("a Peer ID is printable ASCII");
    headers.insert(header::REQUEST_PEER_ID, caller);
}

/// A proxy removes the headers that `Connection` names, so a caller could have it remove ours.
pub(super) fn keep_out_of_connection(headers: &mut HeaderMap, is_ours: impl Fn(&[u8]) -> bool) {
    if !proxy::list_items(headers, &CONNECTION).any(&is_ours) {
        return;
    }

    let other_options: Vec<HeaderValue> = proxy::list_items(headers, &CONNECTION)
        .filter(|option| !is_ours(option))
        .filter_map(|option| HeaderValue::from_bytes(option).ok())
        .collect();
    headers.remove(CONNECTION);
    for option in other_options {
        headers.append(CONNECTION, option);
    }
}

fn names_fsc_header(option: &[u8]) -> bool {
    let prefix = option.get(..4);
    prefix.is_some_and(|prefix| prefix.eq_ignore_ascii_case(b"fsc-"))
}
