//! The Inway as a hop that shows itself (RFC 9110, sections 7.6.2 and 7.6.3).

use axum::extract::Request;
use axum::response::Response;
use http::header::{MAX_FORWARDS, VIA};
use http::{HeaderMap, HeaderValue, Method, Version};

use super::trusted_headers::keep_out_of_connection;
use crate::standards::fsc::{Domain, ErrorCode, Refusal};

/// Adds the Inway to `Via`, and counts it in `Max-Forwards`. Gives an answer if the request may go no further.
pub(super) fn count_hop(request: &mut Request) -> Option<Response> {
    if matches!(*request.method(), Method::OPTIONS | Method::TRACE)
        && let Some(allowed) = max_forwards(request.headers())
    {
        let Some(left) = allowed.checked_sub(1) else {
            return Some(answer_as_last_hop(request.method()));
        };
        request.headers_mut().insert(MAX_FORWARDS, left.into());
    }

    let hop = match request.version() {
        Version::HTTP_10 => "1.0 inway",
        Version::HTTP_2 => "2 inway",
        _ => "1.1 inway",
    };
    let headers = request.headers_mut();
    keep_out_of_connection(headers, |option| option.eq_ignore_ascii_case(b"via"));
    headers.append(VIA, HeaderValue::from_static(hop));
    None
}

fn max_forwards(headers: &HeaderMap) -> Option<u64> {
    headers.get(MAX_FORWARDS)?.to_str().ok()?.parse().ok()
}

fn answer_as_last_hop(method: &Method) -> Response {
    if method == Method::OPTIONS {
        return Response::default();
    }

    // The answer to a TRACE would show the access token to the Outway's client.
    let message = "Max-Forwards ends at the Inway, which does not answer TRACE";
    Refusal::new(ErrorCode::MethodUnsupported, message).respond_as(Domain::Inway)
}
