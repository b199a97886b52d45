//! Serves one accepted connection: the TLS handshake, HTTP/1.1 or HTTP/2, and a graceful end.

use std::convert::Infallible;
use std::io;
use std::net::SocketAddr;
use std::pin::{Pin, pin};
use std::sync::Arc;
use std::time::Duration;

use axum::body::Body;
use futures_util::FutureExt;
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper_util::rt::{TokioIo, TokioTimer};
use tokio::net::TcpStream;
use tokio::time::{Instant, sleep_until, timeout, timeout_at};
use tokio_rustls::TlsAcceptor;
use tokio_util::sync::CancellationToken;

use super::client_address::ClientAddress;
use super::http2::{self, Clients, Http2Connection, WithoutEmptyFrames};
use super::io::Io;
use super::limits::Limits;
use super::log_limit::may_log;
use super::places::{Admission, Place};
use super::requests::{Connection, Requests};
use super::watched::Watched;
use crate::pki::Verified;
use crate::pki::tls::{HTTP1, HTTP2, ServerTls};
use crate::standards::fsc::{Domain, ErrorCode};
use crate::support::metrics::METRICS;

/// How long a connection that has sent no whole request yet may keep the process from stopping.
const LAST_CHANCE: Duration = Duration::from_secs(1);

/// What the connections of one listener share.
pub(super) struct Server {
    listener: &'static str,
    tls: Option<Tls>,
    clients: Clients,
    requests: Requests,
}

struct Tls {
    settings: ServerTls,
    acceptor: TlsAcceptor,
}

/// A connection that is ready for HTTP.
struct Established {
    io: Box<dyn Io>,
    /// The client's certificate, if it gave one.
    caller: Option<Arc<Verified>>,
}

/// A connection, and what can end it.
struct Session {
    connection: Connection,
    first_request_by: Instant,
    stop: CancellationToken,
}

impl Server {
    pub(super) fn new(listener: &'static str, tls: Option<ServerTls>, requests: Requests) -> Self {
        let tls = tls.map(|settings| Tls {
            acceptor: settings.config(&[HTTP2, HTTP1]).into(),
            settings,
        });

        let clients = match requests.domain() {
            Domain::Inway | Domain::Outway => Clients::Many,
            _ => Clients::One,
        };

        Self {
            listener,
            tls,
            clients,
            requests,
        }
    }

    pub(super) fn limits(&self) -> Limits {
        self.requests.limits()
    }

    pub(super) async fn serve_connection(
        self: Arc<Self>,
        tcp: TcpStream,
        from: SocketAddr,
        place: Place,
        stop: CancellationToken,
    ) {
        let Some(handshaking) = place.claim_handshake(from.ip()) else {
            return;
        };
        // Boxed, or the handshake's large state would be part of every open connection.
        let handshake = Box::pin(self.handshake_in_time(tcp));
        let Established { io, caller } = match stop.run_until_cancelled(handshake).await {
            Some(Ok(established)) => established,
            Some(Err(error)) => return self.report_failed_handshake(from, &error),
            None => return,
        };

        drop(handshaking);

        let place = match caller.as_ref().and_then(|caller| caller.peer().ok()) {
            Some(peer) => place.for_peer(&peer.id),
            None => Some(place),
        };
        let Some(place) = place else {
            return;
        };

        let connection = Connection::new(caller.clone(), ClientAddress(from), place.admission);
        let mut io = Watched::new(io, caller, self.limits().idle_timeout, place)
            .incoming(connection.activity.clone());
        let session = Session {
            connection,
            first_request_by: Instant::now() + self.limits().header_timeout,
            stop,
        };

        // Each is boxed, or a connection would have room for both.
        match session.unless_ended(io.starts_with(http2::PREFACE)).await {
            Some(Ok(true)) => Box::pin(self.serve_http2(io, &session)).await,
            Some(Ok(false)) => Box::pin(self.serve_http1(io, &session)).await,
            Some(Err(_)) | None => {}
        }
    }

    async fn serve_http1(&self, io: Watched, session: &Session) {
        let service = service_fn(|request: http::Request<_>| {
            let answer = self
                .requests
                .answer(&session.connection, request.map(Body::new));
            answer.map(Ok::<_, Infallible>)
        });
        let http = http1_builder(&self.limits()).serve_connection(TokioIo::new(io), service);

        let http = pin!(http.with_upgrades());
        let outcome = self.serve_to_the_end(http, |http| http.graceful_shutdown(), session);
        if let Some(Err(error)) = outcome.await {
            self.count_if_malformed(&session.connection, &error);
        }
    }

    async fn serve_http2(&self, io: Watched, session: &Session) {
        let io = WithoutEmptyFrames::new(io, http2::PREFACE);
        let handshake = http2::server_builder(&self.limits(), self.clients).handshake(io);
        let Some(Ok(connection)) = session.unless_ended(handshake).await else {
            return;
        };

        let answer = |request| self.requests.answer(&session.connection, request);
        let http = pin!(Http2Connection::new(connection, answer));
        self.serve_to_the_end(http, |http| http.get_mut().graceful_shutdown(), session)
            .await;
    }

    /// Gives the outcome of a connection that has ended by itself.
    async fn serve_to_the_end<H: Future>(
        &self,
        mut http: Pin<&mut H>,
        take_no_more_requests: impl FnOnce(Pin<&mut H>),
        session: &Session,
    ) -> Option<H::Output> {
        tokio::select! {
            biased;
            outcome = &mut http => return Some(outcome),
            () = session.proves_unwanted() => {}
            () = session.stop.cancelled() => {}
        }

        // Those under way may finish.
        take_no_more_requests(http.as_mut());
        let has_ended = timeout(LAST_CHANCE, &mut http).await.is_ok();
        if !has_ended && session.connection.activity.has_had_request() {
            let _ = timeout(self.limits().shutdown_timeout, http).await;
        }
        None
    }

    async fn handshake_in_time(&self, tcp: TcpStream) -> io::Result<Established> {
        match timeout(self.limits().handshake_timeout, self.handshake(tcp)).await {
            Ok(outcome) => outcome,
            Err(_) => Err(io::Error::other("over `limits.handshake_timeout`")),
        }
    }

    async fn handshake(&self, tcp: TcpStream) -> io::Result<Established> {
        tcp.set_nodelay(true)?;
        let Some(tls) = &self.tls else {
            return Ok(Established {
                io: Box::new(tcp),
                caller: None,
            });
        };

        let stream = tls.settings.explained(tls.acceptor.accept(tcp)).await?;
        let (_, session) = stream.get_ref();
        let chain = session.peer_certificates();
        let caller = tls
            .settings
            .clients
            .identify(chain)
            .map_err(io::Error::other)?;

        Ok(Established {
            io: Box::new(stream),
            caller: caller.map(Arc::new),
        })
    }

    pub(super) fn report_failed_handshake(&self, from: SocketAddr, error: &io::Error) {
        // A load balancer's probe connects and hangs up, all day long.
        let has_hung_up = matches!(
            error.kind(),
            io::ErrorKind::UnexpectedEof | io::ErrorKind::ConnectionReset
        );
        if has_hung_up {
            return;
        }

        let labels = [("listener", self.listener)];
        METRICS.handshake_failures.get_or_create(&labels).inc();
        if may_log() {
            tracing::info!(listener = self.listener, %from, "TLS handshake failed: {error}");
        }
    }

    /// hyper answers what is not HTTP itself, with a bare 400 or 431, so no service gets to count that refusal.
    fn count_if_malformed(&self, connection: &Connection, error: &hyper::Error) {
        if error.is_parse() {
            let labels = [("listener", self.listener), ("code", "MALFORMED_HTTP")];
            METRICS.refusals.get_or_create(&labels).inc();

            let code = error
                .is_parse_too_large()
                .then_some(ErrorCode::HeadersTooLarge);
            self.requests.report_early_refusal(connection, None, code);
        }
    }
}

impl Session {
    /// For the steps before the first request.
    async fn unless_ended<T>(&self, step: impl Future<Output = T>) -> Option<T> {
        let in_time = timeout_at(self.first_request_by, step);
        self.stop.run_until_cancelled(in_time).await?.ok()
    }

    /// Returns after `header_timeout` if the connection has sent no request or was turned away, and otherwise never.
    ///
    /// HTTP/2 has no such timeout of its own.
    async fn proves_unwanted(&self) {
        sleep_until(self.first_request_by).await;

        let connection = &self.connection;
        if connection.admission == Admission::Admitted && connection.activity.has_had_request() {
            std::future::pending().await
        }
    }
}

fn http1_builder(limits: &Limits) -> http1::Builder {
    let mut builder = http1::Builder::new();
    builder
        .timer(TokioTimer::new())
        .header_read_timeout(limits.header_timeout)
        .max_buf_size(limits.head_buffer() as usize)
        .title_case_headers(true);
    builder
}
