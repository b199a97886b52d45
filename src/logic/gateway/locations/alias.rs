//! The Outway's step: back under the start of the path by which the client picked its grant.

use std::collections::HashSet;

use http::HeaderMap;

use super::references::{self, REWRITTEN};
use crate::adapters::proxy::list_items;

/// Puts `alias`, such as `/parking`, before the references that the Inway has noted, and removes the note.
pub(crate) fn put_under_alias(headers: &mut HeaderMap, alias: &str) {
    if !headers.contains_key(REWRITTEN) {
        return;
    }
    let noted: HashSet<Vec<u8>> = list_items(headers, &REWRITTEN).map(Vec::from).collect();
    headers.remove(REWRITTEN);
    if alias.is_empty() {
        return;
    }

    references::rewrite_each(headers, |place, path| {
        if !path.starts_with('/') || !noted.contains(place.to_string().as_bytes()) {
            return None;
        }

        // A cookie for `/parking/` would not be sent to `/parking`.
        if place.is_cookie() && path == "/" {
            return Some(alias.to_owned());
        }
        Some(format!("{alias}{path}"))
    });
}
