//! One request on one connection: puts it in the form of that connection's protocol, and waits for the answer's head.

use std::mem::take;
use std::pin::Pin;
use std::time::Duration;

use axum::extract::Request;
use futures_util::future::Either;
use http::header::{CONNECTION, CONTENT_LENGTH, HOST, TE, TRANSFER_ENCODING};
use http::uri::{Authority, PathAndQuery, Scheme};
use http::{HeaderValue, Response, Uri, Version};
use http_body::Body as _;
use hyper::body::Incoming;
use hyper::client::conn::TrySendError;
use tokio::time::{Instant, timeout_at};

use super::bodies::UploadProgress;
use super::error::SendError;
use super::headers;
use super::pool::Lease;
use crate::standards::fsc::Address;

/// What hyper makes of an exchange.
type Outcome = Result<Response<Incoming>, TrySendError<Request>>;

/// Hands the request to the connection, and leaves an empty one behind.
pub(super) fn start(
    lease: &mut Lease,
    request: &mut Request,
    server: &Address,
    host: &HeaderValue,
    authority: &Authority,
) -> impl Future<Output = Outcome> {
    match lease {
        Lease::Http1 { sender, .. } => {
            prepare_for_http1(request, host);
            let sender = sender.as_mut().expect("taken only on drop");
            Either::Left(sender.try_send_request(take(request)))
        }
        Lease::Http2 { sender, .. } => {
            prepare_for_http2(request, server, authority);
            Either::Right(sender.try_send_request(take(request)))
        }
    }
}

/// Gives up when no answer has come for `response_timeout`, counted from when the request's body last moved.
pub(super) async fn wait_for(
    mut answer: Pin<&mut impl Future<Output = Outcome>>,
    upload: Option<&UploadProgress>,
    response_timeout: Duration,
) -> Result<Outcome, SendError> {
    let mut deadline = Instant::now() + response_timeout;

    loop {
        if let Ok(outcome) = timeout_at(deadline, &mut answer).await {
            return Ok(outcome);
        }
        let Some(upload) = upload else {
            return Err(SendError::ResponseTimeout(response_timeout));
        };

        let extended = upload.last_moved() + response_timeout;
        if extended > deadline {
            deadline = extended;
        } else if upload.awaits_client() {
            return Err(SendError::RequestBody(format!(
                "none of it came for {response_timeout:?} (`limits.response_timeout`)"
            )));
        } else {
            return Err(SendError::ResponseTimeout(response_timeout));
        }
    }
}

/// HTTP/1.1 has only the path and query in its target, and names the server in `Host`.
fn prepare_for_http1(request: &mut Request, host: &HeaderValue) {
    *request.uri_mut() = target_of(request).into();
    *request.version_mut() = Version::HTTP_11;

    let body = request.body();
    let has_unknown_length = !body.is_end_stream() && body.size_hint().exact().is_none();

    let fields = request.headers_mut();
    fields.insert(HOST, host.clone());
    headers::join_cookies(fields);

    // Left to itself, hyper takes a GET of unknown length to have no body.
    if has_unknown_length && !fields.contains_key(CONTENT_LENGTH) {
        fields.insert(TRANSFER_ENCODING, HeaderValue::from_static("chunked"));
    }
    // `TE` is for one hop, and HTTP/1.1 wants that said in `Connection`.
    if fields.contains_key(TE) {
        fields.append(CONNECTION, HeaderValue::from_static("TE"));
    }
}

/// HTTP/2 names the server in the URI, and has no `Host`.
fn prepare_for_http2(request: &mut Request, server: &Address, authority: &Authority) {
    let scheme = if server.is_tls() {
        Scheme::HTTPS
    } else {
        Scheme::HTTP
    };
    let uri = Uri::builder()
        .scheme(scheme)
        .authority(authority.clone())
        .path_and_query(target_of(request));

    *request.uri_mut() = uri.build().expect("made of valid parts");
    *request.version_mut() = Version::HTTP_2;
    request.headers_mut().remove(HOST);
}

fn target_of(request: &Request) -> PathAndQuery {
    match request.uri().path_and_query() {
        Some(target) => target.clone(),
        None => PathAndQuery::from_static("/"),
    }
}
