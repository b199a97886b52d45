//! Finds the references in an answer's headers. Everything around them stays as it is, byte for byte.

use std::ops::Range;

use http::header::{CONTENT_LOCATION, Entry, LINK, LOCATION, REFRESH, SET_COOKIE};
use http::{HeaderMap, HeaderName, HeaderValue};

/// The Inway's note to the Outway. It lists the [`Place`] of each reference that now starts at the Service's root.
pub(super) const REWRITTEN: HeaderName = HeaderName::from_static("kerfstok-rewritten");

static HEADERS: [(HeaderName, Syntax); 6] = [
    (LOCATION, Syntax::Url),
    (CONTENT_LOCATION, Syntax::Url),
    (HeaderName::from_static("operation-location"), Syntax::Url),
    (LINK, Syntax::Links),
    (REFRESH, Syntax::Refresh),
    (SET_COOKIE, Syntax::Cookie),
];

#[derive(Clone, Copy, PartialEq)]
enum Syntax {
    Url,
    Links,
    Refresh,
    Cookie,
}

/// Where a reference stands. It is written as `link.0` for the first one in the header `Link`.
pub(super) struct Place {
    header: &'static HeaderName,
    number: usize,
}

impl Place {
    /// Whether the reference is a cookie's `Path`, and not a URL.
    pub(super) fn is_cookie(&self) -> bool {
        self.header == SET_COOKIE
    }
}

impl std::fmt::Display for Place {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{}.{}", self.header, self.number)
    }
}

/// Replaces each reference for which `rewrite` gives a new one.
pub(super) fn rewrite_each(
    headers: &mut HeaderMap,
    mut rewrite: impl FnMut(&Place, &str) -> Option<String>,
) {
    for (header, syntax) in &HEADERS {
        let mut place = Place { header, number: 0 };

        edit_values(headers, header, |value| {
            let mut edited = Vec::new();
            let mut copied_until = 0;

            for range in syntax.references_in(value) {
                let reference = str::from_utf8(&value[range.clone()]).ok();
                if let Some(new) = reference.and_then(|old| rewrite(&place, old)) {
                    edited.extend_from_slice(&value[copied_until..range.start]);
                    edited.extend_from_slice(new.as_bytes());
                    copied_until = range.end;
                }
                place.number += 1;
            }

            edited.extend_from_slice(&value[copied_until..]);
            edited
        });
    }
}

/// Takes the attribute `Domain` out of the cookies for whose domain `is_unwanted` holds.
pub(super) fn remove_cookie_domains(headers: &mut HeaderMap, is_unwanted: impl Fn(&[u8]) -> bool) {
    edit_values(headers, &SET_COOKIE, |cookie| {
        let mut edited = cookie.to_vec();
        for domain in cookie_attributes(cookie, "domain").iter().rev() {
            if is_unwanted(&cookie[domain.value.clone()]) {
                edited.drain(domain.whole.clone());
            }
        }
        edited
    });
}

fn edit_values(headers: &mut HeaderMap, name: &HeaderName, mut edit: impl FnMut(&[u8]) -> Vec<u8>) {
    if !headers.contains_key(name) {
        return;
    }
    let Ok(Entry::Occupied(mut values)) = headers.try_entry(name) else {
        return;
    };

    for value in values.iter_mut() {
        if let Ok(edited) = HeaderValue::from_bytes(&edit(value.as_bytes())) {
            *value = edited;
        }
    }
}

impl Syntax {
    /// In the order in which they stand, and without overlap.
    fn references_in(self, value: &[u8]) -> Vec<Range<usize>> {
        match self {
            Self::Url => vec![trimmed(value, 0..value.len())],
            Self::Links => link_targets(value),
            Self::Refresh => refresh_target(value).into_iter().collect(),
            Self::Cookie => cookie_paths(value),
        }
    }
}

/// `</a>; rel="next", </b>; title="not </c>"` has two (RFC 8288).
fn link_targets(value: &[u8]) -> Vec<Range<usize>> {
    let mut targets = Vec::new();
    let mut opened_at = None;
    let mut is_quoted = false;

    let mut bytes = value.iter().enumerate();
    while let Some((index, byte)) = bytes.next() {
        match (opened_at, byte) {
            (Some(start), b'>') => {
                targets.push(start..index);
                opened_at = None;
            }
            (None, b'<') if !is_quoted => opened_at = Some(index + 1),
            (None, b'"') => is_quoted = !is_quoted,
            (None, b'\\') if is_quoted => _ = bytes.next(),
            _ => {}
        }
    }
    targets
}

/// `5; url=/a`. Browsers also take a comma, quotes, and no `url=`.
fn refresh_target(value: &[u8]) -> Option<Range<usize>> {
    let separator = value.iter().position(|byte| b";,".contains(byte))?;
    let mut target = trimmed(value, separator + 1..value.len());
    if let Some(url) = value_of(value, target.clone(), "url") {
        target = url;
    }

    match &value[target.clone()] {
        [] => None,
        [quote @ (b'"' | b'\''), rest @ ..] => {
            let length = rest.iter().take_while(|byte| *byte != quote).count();
            let start = target.start + 1;
            Some(start..start + length)
        }
        _ => Some(target),
    }
}

fn cookie_paths(cookie: &[u8]) -> Vec<Range<usize>> {
    // A browser drops such a cookie unless its path is `/`.
    let prefix = cookie.get(.."__Host-".len());
    if prefix.is_some_and(|prefix| prefix.eq_ignore_ascii_case(b"__Host-")) {
        return Vec::new();
    }

    let paths = cookie_attributes(cookie, "path");
    paths.into_iter().map(|path| path.value).collect()
}

struct Attribute {
    /// From its semicolon onwards.
    whole: Range<usize>,
    value: Range<usize>,
}

fn cookie_attributes(cookie: &[u8], name: &str) -> Vec<Attribute> {
    let mut attributes = Vec::new();
    let mut start = 0;

    for piece in cookie.split(|&byte| byte == b';') {
        let end = start + piece.len();
        // The first piece is the cookie itself, whatever its name.
        if start > 0
            && let Some(value) = value_of(cookie, start..end, name)
        {
            let whole = start - 1..end;
            attributes.push(Attribute { whole, value });
        }
        start = end + 1;
    }
    attributes
}

/// The value, if this part of `text` is `name=value`.
fn value_of(text: &[u8], part: Range<usize>, name: &str) -> Option<Range<usize>> {
    let equals = part.clone().find(|&index| text[index] == b'=')?;
    let found = text[part.start..equals].trim_ascii();

    let is_named = found.eq_ignore_ascii_case(name.as_bytes());
    is_named.then(|| trimmed(text, equals + 1..part.end))
}

fn trimmed(text: &[u8], part: Range<usize>) -> Range<usize> {
    let rest = text[part.clone()].trim_ascii_start();
    let start = part.end - rest.len();
    start..start + rest.trim_ascii_end().len()
}
