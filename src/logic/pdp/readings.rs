//! What a Service may take a call to be. The PDP must allow each of those readings.

use axum::extract::Request;
use http::{Method, Uri};

use super::path;
use crate::adapters::proxy::{reads_as, remove_where, with_path};
use crate::standards::fsc::{ErrorCode, Refusal};

/// Some frameworks act on the path in one of these, in place of the request's own.
const PATH_OVERRIDES: [&str; 3] = ["x-original-url", "x-original-uri", "x-rewrite-url"];

/// And many act on the method in one of these.
const METHOD_OVERRIDES: [&str; 3] = [
    "x-http-method-override",
    "x-http-method",
    "x-method-override",
];
const METHOD_PARAMETER: &str = "_method";

pub(super) struct Reading {
    pub(super) method: Method,
    pub(super) path: String,
}

/// Gives the call its normal path, so that the Service gets what the PDP has judged, and lists its readings.
///
/// The first is the call as it goes on. Most calls have no other, and none has more than eight.
pub(super) fn settle(call: &mut Request) -> Result<Vec<Reading>, Refusal> {
    remove_where(call.headers_mut(), |name| is_one_of(name, &PATH_OVERRIDES));
    let paths = settle_path(call.uri_mut())?;

    let mut methods = vec![call.method().clone()];
    methods.extend(other_method(call)?);

    let mut readings = Vec::new();
    for method in &methods {
        readings.extend(paths.iter().map(|path| Reading {
            method: method.clone(),
            path: path.clone(),
        }));
    }
    Ok(readings)
}

fn settle_path(uri: &mut Uri) -> Result<Vec<String>, Refusal> {
    // `OPTIONS *` goes to the root of a Service that has a base path.
    if !uri.path().starts_with('/') {
        return Ok(vec![uri.path().to_owned(), "/".to_owned()]);
    }

    let normal = path::normalised(uri.path())?;
    // No server tells `%2f` from `%2F`, but a signature over the path does.
    if !normal.eq_ignore_ascii_case(uri.path()) {
        *uri = with_path(uri, &normal)?;
    }

    let lenient = path::lenient_readings(&normal)?;
    let mut paths = vec![normal];
    for path in lenient {
        if !paths.contains(&path) {
            paths.push(path);
        }
    }
    Ok(paths)
}

/// The method that the call asks for in a header or its query, if that is not its own.
fn other_method(call: &Request) -> Result<Option<Method>, Refusal> {
    let mut names = Vec::new();
    for (header, value) in call.headers() {
        if is_one_of(header.as_str(), &METHOD_OVERRIDES) {
            names.push(value.as_bytes().trim_ascii().to_ascii_uppercase());
        }
    }
    let query = call.uri().query().unwrap_or_default();
    for (parameter, value) in form_urlencoded::parse(query.as_bytes()) {
        // PHP reads `.method` as `_method`.
        if parameter == METHOD_PARAMETER || parameter == ".method" {
            names.push(value.trim().to_uppercase().into_bytes());
        }
    }

    names.retain(|name| !name.is_empty() && name != call.method().as_str().as_bytes());
    names.dedup();
    let method = match names.as_slice() {
        [] => return Ok(None),
        [name] => Method::from_bytes(name).ok(),
        _ => None,
    };

    let message = "the policy cannot judge this request, because its overrides of the method do not name one method";
    method
        .map(Some)
        .ok_or_else(|| Refusal::new(ErrorCode::InvalidParameter, message))
}

fn is_one_of(header: &str, names: &[&str]) -> bool {
    names.iter().any(|name| reads_as(header, name))
}
