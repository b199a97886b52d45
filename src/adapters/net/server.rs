//! Serves one accepted connection: the TLS handshake, HTTP/1.1 or HTTP/2, and a graceful end.

use std::error::Error;
use std::io;
use std::net::SocketAddr;
use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use hyper::service::service_fn;
use hyper_util::rt::{TokioExecutor, TokioIo, TokioTimer};
use hyper_util::server::conn::auto::Builder;
use tokio::net::TcpStream;
use tokio::time::timeout;
use tokio_rustls::TlsAcceptor;
use tokio_util::sync::CancellationToken;

use super::limits::Limits;
use super::log_limit::may_log;
use super::places::{Admission, Place};
use super::requests::{Connection, Requests};
use super::watched::{Io, Watched};
use crate::pki::Verified;
use crate::pki::tls::{HTTP1, HTTP2, ServerTls};
use crate::support::metrics::METRICS;

/// How long a connection that has sent no whole request yet may keep the process from stopping.
const LAST_CHANCE: Duration = Duration::from_secs(1);

/// What the connections of one listener share.
pub(super) struct Server {
    listener: &'static str,
    tls: Option<Tls>,
    http: Builder<TokioExecutor>,
    requests: Requests,
    limits: Limits,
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

impl Server {
    pub(super) fn new(
        listener: &'static str,
        tls: Option<ServerTls>,
        requests: Requests,
        limits: Limits,
    ) -> Self {
        let tls = tls.map(|settings| Tls {
            acceptor: settings.config(&[HTTP2, HTTP1]).into(),
            settings,
        });

        Self {
            listener,
            tls,
            http: http_builder(&limits),
            requests,
            limits,
        }
    }

    pub(super) async fn serve_connection(
        self: Arc<Self>,
        tcp: TcpStream,
        from: SocketAddr,
        place: Place,
        stop: CancellationToken,
    ) {
        // Boxed, or the handshake's large state would be part of every open connection.
        let handshake = Box::pin(self.handshake_in_time(tcp));
        let Established { io, caller } = match stop.run_until_cancelled(handshake).await {
            Some(Ok(established)) => established,
            Some(Err(error)) => return self.report_failed_handshake(from, &error),
            None => return,
        };

        let connection = Connection::new(caller.clone(), from, place.admission);
        let io = Watched::new(io, caller, self.limits.idle_timeout, place)
            .lingering_unless(connection.upgraded.clone());
        let service = service_fn(|request| self.requests.answer(&connection, request));
        let mut http = pin!(
            self.http
                .serve_connection_with_upgrades(TokioIo::new(io), service)
        );

        // Serve until the connection ends by itself, or there is a reason to end it.
        tokio::select! {
            biased;
            outcome = &mut http => {
                if let Err(error) = outcome {
                    self.count_if_malformed(&*error);
                }
                return;
            }
            () = self.proves_unwanted(&connection) => {}
            () = stop.cancelled() => {}
        }

        // Take no new requests, and let those under way finish.
        http.as_mut().graceful_shutdown();
        let has_ended = timeout(LAST_CHANCE, &mut http).await.is_ok();
        if !has_ended && connection.has_been_used() {
            let _ = timeout(self.limits.shutdown_timeout, http).await;
        }
    }

    async fn handshake_in_time(&self, tcp: TcpStream) -> io::Result<Established> {
        match timeout(self.limits.handshake_timeout, self.handshake(tcp)).await {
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

        let stream = tls.acceptor.accept(tcp).await?;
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

    /// Returns after `header_timeout` if the connection has sent no request or was turned away, and otherwise never.
    ///
    /// hyper's own timeout starts only once it knows the protocol, and HTTP/2 has none.
    async fn proves_unwanted(&self, connection: &Connection) {
        tokio::time::sleep(self.limits.header_timeout).await;

        if connection.admission == Admission::Admitted && connection.has_been_used() {
            std::future::pending().await
        }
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
    fn count_if_malformed(&self, error: &(dyn Error + 'static)) {
        if error.downcast_ref().is_some_and(hyper::Error::is_parse) {
            let labels = [("listener", self.listener), ("code", "MALFORMED_HTTP")];
            METRICS.refusals.get_or_create(&labels).inc();
        }
    }
}

fn http_builder(limits: &Limits) -> Builder<TokioExecutor> {
    let mut http = Builder::new(TokioExecutor::new());

    http.http1()
        .timer(TokioTimer::new())
        .header_read_timeout(limits.header_timeout)
        .max_buf_size(limits.head_buffer() as usize)
        .title_case_headers(true);

    http.http2()
        .max_concurrent_streams(Limits::STREAMS)
        .initial_stream_window_size(Limits::STREAM_WINDOW)
        .initial_connection_window_size(Limits::CONNECTION_WINDOW)
        .max_send_buf_size(Limits::STREAM_WINDOW as usize)
        // Another Peer's clients may all hang up at once, and its one connection should survive that.
        .max_pending_accept_reset_streams(Limits::STREAMS as usize)
        .max_header_list_size(limits.head_buffer());

    http
}
