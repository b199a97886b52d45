//! An outgoing HTTP/2 connection, which many exchanges share.

use std::future::poll_fn;
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::task::{Context, Poll, Waker};
use std::time::Duration;

use axum::extract::Request;
use axum::response::Response;
use bytes::Bytes;
use futures_util::FutureExt;
use futures_util::future::BoxFuture;
use h2::Reason;
use h2::client::{ResponseFuture, SendRequest};
use http::header::{CONTENT_LENGTH, HOST};
use http::{Method, Version};
use http_body::Body as _;
use tokio::sync::oneshot;
use tokio::time::Instant;

use super::download::{Lease, download};
use super::error::{Failure, SendError};
use super::liveness::{Pings, Pulse};
use super::origin::{Origin, target_of};
use super::peer_share::Taken;
use super::wire::Wire;
use crate::adapters::net::http2::{
    MAX_STREAMS, ReceivedBody, Unsent, WithoutEmptyFrames, client_builder, send_body,
};
use crate::adapters::net::{Limits, Watched};
use crate::support::text::with_causes;

/// Servers take many cancelled streams for an attack, and end the connection. After this many it gets no new ones.
const MAX_CANCELLED: usize = 100;

type Uploading = BoxFuture<'static, Result<(), Unsent>>;

pub(super) struct Http2Connection {
    sender: SendRequest<Bytes>,
    usage: Arc<Usage>,
    pub(super) opened: Instant,
    pub(super) last_used: Instant,
}

/// What a connection's streams share.
struct Usage {
    pulse: Arc<Pulse>,
    cancelled: AtomicUsize,
    /// Whether the open stream must stay the only one.
    is_reserved: AtomicBool,
    /// Each upload that the server does not take holds a clone. It may have used up the window of all streams.
    stalled_uploads: Arc<()>,
}

/// The right to open one stream.
pub(super) struct Http2Lease {
    sender: SendRequest<Bytes>,
    stream: OpenStream,
}

/// Counts a stream for as long as it is open.
struct OpenStream {
    usage: Arc<Usage>,
    is_cancelled: bool,
    taken: Taken,
}

/// A stream whose answer has begun.
struct Answering {
    /// Taken when the answer has ended.
    stream: Option<OpenStream>,
    /// An upload that is still under way takes the stream over then, and stops if this is dropped before.
    upload: Option<oneshot::Sender<OpenStream>>,
}

impl Http2Connection {
    /// The error is `None` if the server closed the connection without one.
    pub(super) async fn start(
        io: Watched,
        limits: &Limits,
        pings: Pings,
    ) -> Result<Self, Option<h2::Error>> {
        let pulse = Arc::new(Pulse::new());
        let io = WithoutEmptyFrames::new(Wire::new(io, Some(pulse.clone())), b"");
        let (sender, mut connection) = client_builder(limits).handshake(io).await?;

        // A request beyond the server's limit would queue behind streams that may never end, so the limit has to be
        // known first. It is zero until the server's settings arrive.
        poll_fn(|context| match Pin::new(&mut connection).poll(context) {
            Poll::Ready(ended) => Poll::Ready(Err(ended.err())),
            Poll::Pending if sender.current_max_send_streams() > 0 => Poll::Ready(Ok(())),
            Poll::Pending => Poll::Pending,
        })
        .await?;

        let usage = Arc::new(Usage {
            pulse: pulse.clone(),
            cancelled: AtomicUsize::new(0),
            is_reserved: AtomicBool::new(false),
            stalled_uploads: Arc::new(()),
        });
        let pinger = connection.ping_pong().expect("it is taken only here");
        let limits = *limits;
        tokio::spawn(async move {
            tokio::select! {
                biased;
                _ = connection => {}
                () = pulse.stops(pinger, &limits, pings) => {
                    tracing::warn!("closing a connection whose server does not answer a ping (`limits.ping_interval`)");
                }
            }
        });

        let now = Instant::now();
        Ok(Self {
            sender,
            usage,
            opened: now,
            last_used: now,
        })
    }

    pub(super) fn open_streams(&self) -> usize {
        self.usage.pulse.open_streams.load(Ordering::Relaxed)
    }

    /// False for good, once the connection has ended or the server has sent GOAWAY.
    pub(super) fn takes_new_streams(&mut self) -> bool {
        let mut context = Context::from_waker(Waker::noop());
        let is_open = matches!(self.sender.poll_ready(&mut context), Poll::Ready(Ok(())));
        is_open && self.usage.cancelled.load(Ordering::Relaxed) < MAX_CANCELLED
    }

    pub(super) fn has_room(&mut self) -> bool {
        let limit = self.sender.current_max_send_streams();
        let open = self.open_streams();

        open < limit.min(MAX_STREAMS as usize)
            && (open == 0 || !self.usage.is_reserved.load(Ordering::Relaxed))
            && Arc::strong_count(&self.usage.stalled_uploads) == 1
            && !self.usage.pulse.is_in_doubt()
            && self.takes_new_streams()
    }

    /// With `is_alone`, no other stream is opened until this one has ended.
    pub(super) fn lease(&mut self, is_alone: bool) -> Http2Lease {
        self.last_used = Instant::now();
        self.usage.is_reserved.store(is_alone, Ordering::Relaxed);
        self.usage
            .pulse
            .open_streams
            .fetch_add(1, Ordering::Relaxed);

        Http2Lease {
            sender: self.sender.clone(),
            stream: OpenStream {
                usage: self.usage.clone(),
                is_cancelled: false,
                taken: Taken::default(),
            },
        }
    }
}

impl Http2Lease {
    pub(super) fn hold(&mut self, taken: Taken) {
        self.stream.taken = taken;
    }

    /// Sends a request, and waits for the head of its answer.
    pub(super) fn send(
        mut self,
        request: Request,
        origin: &Origin,
        limits: &Limits,
    ) -> impl Future<Output = Result<Response, Failure>> {
        let started = self.start(request, origin);
        let mut stream = self.stream;

        async move {
            let (mut answer, mut upload) = started?;

            stream.is_cancelled = true;
            let response = poll_fn(|context| poll_exchange(&mut answer, &mut upload, context));
            let (head, body) = response.await?.into_parts();
            stream.usage.pulse.note_answer();

            let answering = Answering {
                stream: Some(stream),
                upload: upload.map(|rest| finish_upload(rest, limits.idle_timeout)),
            };
            let body = ReceivedBody::new(body, &head.headers);
            let body = download(body, answering, limits.head_buffer() as usize);
            Ok(Response::from_parts(head, body))
        }
    }

    fn start(
        &mut self,
        mut request: Request,
        origin: &Origin,
    ) -> Result<(ResponseFuture, Option<Uploading>), Failure> {
        prepare(&mut request, origin);
        let (head, body) = request.into_parts();
        let has_body = !body.is_end_stream();

        let head = http::Request::from_parts(head, ());
        match self.sender.send_request(head, !has_body) {
            Ok((answer, _)) if !has_body => Ok((answer, None)),
            Ok((answer, stream)) => {
                let usage = self.stream.usage.clone();
                let upload = send_body(stream, body, move || usage.stalled_uploads.clone());
                Ok((answer, Some(upload.boxed())))
            }
            Err(error) if error.is_go_away() || error.is_io() => {
                Err(Failure::Unprocessed(with_causes(&error)))
            }
            Err(error) => Err(SendError::Broken(with_causes(&error)).into()),
        }
    }
}

/// HTTP/2 names the server in the URI, and has no `Host`.
fn prepare(request: &mut Request, origin: &Origin) {
    *request.uri_mut() = origin.uri_of(target_of(request));
    *request.version_mut() = Version::HTTP_2;
    request.headers_mut().remove(HOST);

    let expects_body = matches!(
        *request.method(),
        Method::POST | Method::PUT | Method::PATCH
    );
    if let Some(length) = request.body().size_hint().exact()
        && (length > 0 || expects_body)
    {
        let field = request.headers_mut().entry(CONTENT_LENGTH);
        field.or_insert_with(|| length.into());
    }
}

/// Sends the body while it waits for the answer.
fn poll_exchange(
    answer: &mut ResponseFuture,
    upload: &mut Option<Uploading>,
    context: &mut Context<'_>,
) -> Poll<Result<http::Response<h2::RecvStream>, Failure>> {
    if let Some(uploading) = upload
        && let Poll::Ready(outcome) = uploading.poll_unpin(context)
    {
        *upload = None;

        // If the server does not take the body, its answer says why.
        if let Err(Unsent::Failed(error)) = outcome {
            return Poll::Ready(Err(SendError::RequestBody(with_causes(&error)).into()));
        }
    }
    answer.poll_unpin(context).map_err(failure)
}

/// RFC 9113, section 8.7. h2 gives the server's GOAWAY only to the streams that come after the last one processed.
fn failure(error: h2::Error) -> Failure {
    let why = with_causes(&error);
    let reason = error.reason().filter(|_| error.is_remote());

    match reason {
        Some(Reason::HTTP_1_1_REQUIRED) => Failure::NeedsHttp1(why),
        Some(Reason::REFUSED_STREAM) => Failure::Unprocessed(why),
        Some(_) if error.is_go_away() => Failure::Unprocessed(why),
        _ if error.is_reset() => SendError::Broken(why).into(),
        _ => Failure::Cut(why),
    }
}

/// Goes on with an upload beside its answer, and for at most `linger` after that.
fn finish_upload(upload: Uploading, linger: Duration) -> oneshot::Sender<OpenStream> {
    let (sender, answer_has_ended) = oneshot::channel();
    let give_up = async move {
        if let Ok(_stream) = answer_has_ended.await {
            tokio::time::sleep(linger).await;
        }
    };

    tokio::spawn(async move {
        tokio::select! {
            _ = upload => {}
            () = give_up => {}
        }
    });
    sender
}

impl Lease for Answering {
    fn note_progress(&self) {
        if let Some(stream) = &self.stream {
            stream.usage.pulse.note_answer();
        }
    }

    fn note_end(&mut self) {
        let Some(mut stream) = self.stream.take() else {
            return;
        };

        stream.is_cancelled = false;
        if let Some(upload) = self.upload.take() {
            let _ = upload.send(stream);
        }
    }
}

impl Drop for OpenStream {
    fn drop(&mut self) {
        if self.is_cancelled {
            self.usage.cancelled.fetch_add(1, Ordering::Relaxed);
        }
        self.usage
            .pulse
            .open_streams
            .fetch_sub(1, Ordering::Relaxed);
    }
}
