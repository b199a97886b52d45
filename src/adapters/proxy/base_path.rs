//! Puts a request's target under a base path, byte for byte.

use axum::extract::Request;
use http::{Method, Uri};
use percent_encoding::percent_decode_str;

use crate::standards::fsc::{Address, ErrorCode, Refusal};

/// Nothing is normalised, so a path with which the next server might climb out of its base path is refused.
///
/// With `is_exact`, the root is the server's path as it is written, and gets no slash after it.
pub(super) fn under_base_path(
    server: &Address,
    is_exact: bool,
    request: &mut Request,
) -> Result<(), Refusal> {
    let base = server.base_path();
    let uri = request.uri();

    let path = match uri.path() {
        "*" if request.method() == Method::OPTIONS && base.is_empty() => return Ok(()),
        // The rest of that server is not on offer.
        "*" if request.method() == Method::OPTIONS => "/",
        path if path.starts_with('/') => path,
        _ => return Err(invalid_path("the request's target must be a path")),
    };

    // `http://host?a` has the path `/`, which HTTP/2 needs to have written out.
    let target = uri.path_and_query();
    if base.is_empty() && target.is_some_and(|target| target.as_str().starts_with('/')) {
        return Ok(());
    }
    if climbs_out(path) {
        return Err(invalid_path("the path climbs above its root with `..`"));
    }

    *request.uri_mut() = if is_exact && path == "/" {
        with_path(uri, server.path())?
    } else {
        with_path(uri, &format!("{base}{path}"))?
    };
    Ok(())
}

/// A target of `path` and the query of `uri`.
pub(crate) fn with_path(uri: &Uri, path: &str) -> Result<Uri, Refusal> {
    let target = match uri.query() {
        Some(query) => Uri::try_from(format!("{path}?{query}")),
        None => Uri::try_from(path),
    };
    target.map_err(|_| invalid_path("the path is too long"))
}

/// Resolves the plain `.` and `..` of a path (RFC 3986, section 5.2.4). `None` if that leads above the root.
pub(crate) fn without_dot_segments(path: &str) -> Option<String> {
    let mut kept = Vec::new();
    for segment in path.split('/').skip(1) {
        match segment {
            "." => {}
            ".." => _ = kept.pop()?,
            _ => kept.push(segment),
        }
    }

    if path.ends_with("/.") || path.ends_with("/..") {
        kept.push("");
    }
    Some(format!("/{}", kept.join("/")))
}

/// Servers differ on encoded slashes, backslashes, `..;` and decoding twice. So `..` counts in any of those
/// readings, and a step down only where every reading has one.
pub(crate) fn climbs_out(path: &str) -> bool {
    let mut depth = 0_usize;

    for segment in path.split('/') {
        let decoded_once = percent_decode_str(segment).decode_utf8_lossy();
        let decoded = percent_decode_str(&decoded_once).decode_utf8_lossy();

        let steps_up = names_in(&decoded).filter(|&name| name == "..").count();
        if steps_up > depth {
            return true;
        }

        if steps_up > 0 {
            depth -= steps_up;
        } else if names_in(&decoded).any(|name| !matches!(name, "" | ".")) {
            depth += 1;
        }
    }
    false
}

/// The names that a lenient server may see in one decoded segment. It ignores all from a `;` or a NUL onwards.
fn names_in(segment: &str) -> impl Iterator<Item = &str> {
    segment.split(['/', '\\']).map(|piece| {
        let end = piece.find([';', '\0']).unwrap_or(piece.len());
        piece[..end].trim()
    })
}

fn invalid_path(reason: &str) -> Refusal {
    Refusal::new(ErrorCode::InvalidPath, reason)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_spelling_of_dot_dot_gets_out() {
        for path in [
            "/..",
            "/a/../..",
            "/a/%2e%2e/%2E%2E/b",
            "/..%2fx",
            "/..%5cx",
            "/..;/x",
            "//..",
            "/./..",
            "/%252e%252e/x",
            "/a%2Fb/../..",
            "/;a/..",
        ] {
            assert!(climbs_out(path), "{path}");
        }
    }

    #[test]
    fn a_path_that_stays_inside_passes() {
        for path in ["/", "//x", "/a%2Fb", "/a/../b", "/...", "/a..b/..c"] {
            assert!(!climbs_out(path), "{path}");
        }
    }
}
