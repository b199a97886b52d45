//! Serves an incoming HTTP/2 connection. Each stream gets a task of its own.

use std::future::poll_fn;
use std::pin::{Pin, pin};
use std::task::{Context, Poll, ready};

use axum::body::Body;
use axum::extract::Request;
use axum::response::Response;
use bytes::Bytes;
use futures_util::FutureExt;
use h2::RecvStream;
use h2::server::SendResponse;
use http::header::{CONTENT_LENGTH, EXPECT};
use http::{Method, StatusCode};
use http_body::Body as _;
use tokio::sync::oneshot;

use super::empty_frames::WithoutEmptyFrames;
use super::receive::ReceivedBody;
use super::send::{remove_connection_fields, send_body};
use crate::adapters::net::watched::Watched;

/// What a client sends first, if it speaks HTTP/2.
pub(crate) const PREFACE: &[u8] = b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n";

type Connection = h2::server::Connection<WithoutEmptyFrames<Watched>, Bytes>;

/// Ends when the connection does.
pub(crate) struct Http2Connection<A> {
    connection: Connection,
    answer: A,
}

/// The way back to the client, for one request.
struct Responder {
    stream: SendResponse<Bytes>,
    is_head: bool,
    awaits_continue: bool,
    /// Tells when the body is first read, which is when `100 Continue` is due.
    body_is_wanted: Option<oneshot::Receiver<()>>,
}

impl<A> Http2Connection<A> {
    pub(crate) fn new(connection: Connection, answer: A) -> Self {
        Self { connection, answer }
    }

    pub(crate) fn graceful_shutdown(&mut self) {
        self.connection.graceful_shutdown();
    }
}

impl<A, F> Future for Http2Connection<A>
where
    A: Fn(Request) -> F + Unpin,
    F: Future<Output = Response> + Send + 'static,
{
    type Output = ();

    fn poll(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<()> {
        while let Some(Ok((request, stream))) = ready!(self.connection.poll_accept(context)) {
            let (request, responder) = accept(request, stream);
            tokio::spawn(responder.send((self.answer)(request)));
        }
        Poll::Ready(())
    }
}

fn accept(request: http::Request<RecvStream>, stream: SendResponse<Bytes>) -> (Request, Responder) {
    let (head, body) = request.into_parts();
    let mut responder = Responder {
        stream,
        is_head: head.method == Method::HEAD,
        awaits_continue: false,
        body_is_wanted: None,
    };
    if body.is_end_stream() {
        return (Request::from_parts(head, Body::empty()), responder);
    }

    let mut body = ReceivedBody::new(body, &head.headers);
    let expectation = head.headers.get(EXPECT);
    if expectation.is_some_and(|value| value.as_bytes().eq_ignore_ascii_case(b"100-continue")) {
        responder.awaits_continue = true;
        responder.body_is_wanted = Some(body.on_first_read());
    }
    (Request::from_parts(head, Body::new(body)), responder)
}

impl Responder {
    /// A failure just ends the stream, for there is nobody to tell.
    async fn send(mut self, answer: impl Future<Output = Response>) {
        let Some(response) = self.wait_for(answer).await else {
            return;
        };
        // Java's client waits for ever for this, even behind a refusal. The stream ends before much can be uploaded.
        if self.awaits_continue {
            self.send_continue();
        }

        let (mut head, body) = response.into_parts();
        remove_connection_fields(&mut head.headers);

        let has_body = !body.is_end_stream();
        if has_body && let Some(length) = body.size_hint().exact() {
            let field = head.headers.entry(CONTENT_LENGTH);
            field.or_insert_with(|| length.into());
        }

        let sends_body = has_body && !self.is_head;
        let head = http::Response::from_parts(head, ());
        if let Ok(stream) = self.stream.send_response(head, !sends_body)
            && sends_body
        {
            let _ = send_body(stream, body, || ()).await;
        }
    }

    /// `None` if the client gives up first.
    async fn wait_for(&mut self, answer: impl Future<Output = Response>) -> Option<Response> {
        let mut answer = pin!(answer);

        poll_fn(|context| {
            if let Poll::Ready(response) = answer.as_mut().poll(context) {
                return Poll::Ready(Some(response));
            }
            self.continue_if_wanted(context);
            self.stream.poll_reset(context).map(|_| None)
        })
        .await
    }

    fn continue_if_wanted(&mut self, context: &mut Context<'_>) {
        let Some(wanted) = &mut self.body_is_wanted else {
            return;
        };
        let Poll::Ready(outcome) = wanted.poll_unpin(context) else {
            return;
        };

        self.body_is_wanted = None;
        if outcome.is_ok() {
            self.send_continue();
        }
    }

    fn send_continue(&mut self) {
        self.awaits_continue = false;

        let mut go_on = http::Response::new(());
        *go_on.status_mut() = StatusCode::CONTINUE;
        let _ = self.stream.send_informational(go_on);
    }
}
