//! An outgoing HTTP/1.1 connection, which carries one exchange at a time.

use std::io;
use std::time::Duration;

use axum::body::Body;
use axum::extract::Request;
use http::header::{CONNECTION, CONTENT_LENGTH, HOST, TE, TRANSFER_ENCODING};
use http::{HeaderMap, HeaderValue, Response, Version};
use http_body::Body as _;
use hyper::body::Incoming;
use hyper::client::conn::{TrySendError, http1};
use hyper_util::rt::TokioIo;
use tokio::time::Instant;

use super::error::{Failure, SendError};
use super::headers;
use super::origin::{Origin, target_of};
use super::wire::Wire;
use crate::adapters::net::{Limits, Watched};
use crate::support::text::with_causes;

pub(super) struct Http1Connection {
    pub(super) sender: http1::SendRequest<Body>,
    pub(super) opened: Instant,
    /// How long the server says that it keeps an unused connection.
    pub(super) kept_by_server: Option<Duration>,
}

impl Http1Connection {
    pub(super) async fn start(io: Watched, limits: &Limits) -> io::Result<Self> {
        // hyper's limit of 100 header fields stays: with any other, it allocates room for all of them for each answer.
        let mut builder = http1::Builder::new();
        builder
            .title_case_headers(true)
            .max_buf_size(limits.head_buffer() as usize)
            // RFC 9112, sections 5.1 and 5.2, has a gateway repair these two.
            .allow_spaces_after_header_name_in_responses(true)
            .allow_obsolete_multiline_headers_in_responses(true);

        let io = TokioIo::new(Wire::new(io, None));
        let (sender, connection) = builder.handshake(io).await.map_err(io::Error::other)?;
        tokio::spawn(connection.with_upgrades());

        Ok(Self {
            sender,
            opened: Instant::now(),
            kept_by_server: None,
        })
    }

    /// Sends a request, and waits for the head of its answer.
    pub(super) fn send(
        &mut self,
        mut request: Request,
        origin: &Origin,
    ) -> impl Future<Output = Result<Response<Incoming>, Failure>> {
        let has_body = !request.body().is_end_stream();
        prepare(&mut request, origin);
        let answer = self.sender.try_send_request(request);

        async move {
            let response = answer.await.map_err(|error| failure(error, has_body))?;
            self.kept_by_server = keep_alive_timeout(response.headers());
            Ok(response)
        }
    }
}

/// HTTP/1.1 has only the path and query in its target, and names the server in `Host`.
fn prepare(request: &mut Request, origin: &Origin) {
    *request.uri_mut() = target_of(request).into();
    *request.version_mut() = Version::HTTP_11;

    let body = request.body();
    let has_unknown_length = !body.is_end_stream() && body.size_hint().exact().is_none();

    let fields = request.headers_mut();
    fields.insert(HOST, origin.host.clone());
    headers::join_cookies(fields);

    // Left to itself, hyper takes a GET of unknown length to have no body.
    if has_unknown_length && !fields.contains_key(CONTENT_LENGTH) {
        fields.insert(TRANSFER_ENCODING, HeaderValue::from_static("chunked"));
    }
    // `TE` is for one hop, and HTTP/1.1 wants that said in `Connection`.
    if fields.contains_key(TE) {
        fields.append(CONNECTION, HeaderValue::from_static("TE"));
    }

    if let Some(spellings) = origin.spellings.extensions_for(fields) {
        *request.extensions_mut() = spellings;
    }
}

fn failure(mut failed: TrySendError<Request>, has_body: bool) -> Failure {
    // hyper gives the request back if the connection closed before any of it was written.
    let is_unwritten = failed.take_message().is_some();
    let error = failed.error();
    let why = with_causes(error);

    if is_unwritten {
        Failure::Unprocessed(why)
    } else if error.is_user() && has_body {
        SendError::RequestBody(why).into()
    } else if error.is_parse_too_large() {
        SendError::HeadTooLarge.into()
    } else if error.is_parse() {
        SendError::Broken(why).into()
    } else {
        Failure::Cut(why)
    }
}

/// From `Keep-Alive: timeout=5`, which Node and Apache send.
fn keep_alive_timeout(headers: &HeaderMap) -> Option<Duration> {
    let mut parameters = headers::list_items(headers, &headers::KEEP_ALIVE);
    let seconds = parameters.find_map(|parameter| parameter.strip_prefix(b"timeout="))?;
    let seconds: u32 = str::from_utf8(seconds).ok()?.parse().ok()?;
    Some(Duration::from_secs(seconds.into()))
}
