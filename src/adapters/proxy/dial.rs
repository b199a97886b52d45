//! Opens one connection: TCP, TLS if the address says so, and the HTTP handshake.

use std::io;
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

use axum::body::Body;
use hyper::client::conn::{http1, http2};
use hyper_util::rt::{TokioExecutor, TokioIo, TokioTimer};
use rustls::pki_types::ServerName;
use tokio::net::TcpStream;
use tokio::sync::OwnedSemaphorePermit;
use tokio::time::timeout;
use tokio_rustls::TlsConnector;

use super::outbound::OutboundProxy;
use super::protocol::Protocol;
use super::tcp;
use crate::adapters::net::{Io, Limits, Watched};
use crate::pki::Verified;
use crate::pki::tls::{ClientTls, HTTP1, HTTP2};
use crate::standards::fsc::Address;
use crate::support::text::with_causes;

/// How often a new HTTP/2 connection is checked for the server's settings. hyper does not signal their arrival.
const SETTINGS_POLL_INTERVAL: Duration = Duration::from_millis(1);

/// The number of streams that an HTTP/2 server allows, which it may change at any time.
pub(super) type StreamLimit = Arc<AtomicUsize>;

pub(super) struct Dialer {
    pub(super) address: Address,
    pub(super) tls: ClientTls,
    pub(super) limits: Limits,
    pub(super) proxy: Option<OutboundProxy>,
}

pub(super) enum Dialed {
    Http1(http1::SendRequest<Body>),
    Http2(http2::SendRequest<Body>, StreamLimit),
}

/// A connection that is ready for HTTP.
struct Transport {
    io: Box<dyn Io>,
    /// The server's certificate, if it is one that is checked again while the connection lives.
    server: Option<Arc<Verified>>,
    /// Whether the server picked HTTP/2 by ALPN.
    chose_http2: bool,
}

impl Dialer {
    /// `place` is kept for as long as the connection lives.
    pub(super) async fn dial(
        &self,
        protocol: Protocol,
        place: OwnedSemaphorePermit,
    ) -> io::Result<Dialed> {
        let tcp = match &self.proxy {
            Some(proxy) => proxy.tunnel(&self.address).await?,
            None => tcp::connect(&self.address).await?,
        };
        tcp.set_nodelay(true)?;

        let transport = if self.address.is_tls() {
            self.start_tls(tcp, protocol).await?
        } else {
            Transport {
                io: Box::new(tcp),
                server: None,
                chose_http2: false,
            }
        };

        let idle_timeout = self.limits.idle_timeout;
        let io = Watched::new(transport.io, transport.server, idle_timeout, place);
        if transport.chose_http2 || protocol == Protocol::Http2 {
            self.start_http2(TokioIo::new(io)).await
        } else {
            self.start_http1(TokioIo::new(io)).await
        }
    }

    async fn start_tls(&self, tcp: TcpStream, protocol: Protocol) -> io::Result<Transport> {
        let offered: &[&[u8]] = match protocol {
            Protocol::Auto => &[HTTP2, HTTP1],
            Protocol::Http1 => &[HTTP1],
            Protocol::Http2 => &[HTTP2],
        };
        let host = self.address.host();
        let name = ServerName::try_from(host.to_owned()).map_err(io::Error::other)?;

        let connector = TlsConnector::from(Arc::new(self.tls.config(offered)));
        let stream = connector.connect(name, tcp).await?;

        let (_, session) = stream.get_ref();
        let chain = session.peer_certificates().unwrap_or_default();
        let server = self
            .tls
            .server
            .identify(chain, host)
            .map_err(io::Error::other)?;

        Ok(Transport {
            server: server.map(Arc::new),
            chose_http2: session.alpn_protocol() == Some(HTTP2),
            io: Box::new(stream),
        })
    }

    async fn start_http1(&self, io: TokioIo<Watched>) -> io::Result<Dialed> {
        // hyper's limit of 100 header fields stays: with any other, it allocates room for all of them for each answer.
        let mut builder = http1::Builder::new();
        builder
            .title_case_headers(true)
            .max_buf_size(self.limits.head_buffer() as usize);

        let (sender, connection) = builder.handshake(io).await.map_err(io::Error::other)?;
        tokio::spawn(connection.with_upgrades());
        Ok(Dialed::Http1(sender))
    }

    async fn start_http2(&self, io: TokioIo<Watched>) -> io::Result<Dialed> {
        let (sender, mut connection) = match self.http2_builder().handshake(io).await {
            Ok(established) => established,
            Err(error) => return Err(self.explain_early_end(Some(error))),
        };

        // A request beyond the server's limit would queue behind streams that may never end, so the limit has to be
        // known first. It is zero until the server's settings arrive.
        while connection.current_max_send_streams() == 0 {
            if let Ok(ended) = timeout(SETTINGS_POLL_INTERVAL, &mut connection).await {
                return Err(self.explain_early_end(ended.err()));
            }
        }

        // The task that drives the connection also keeps the pool's view of the limit up to date.
        let stream_limit = Arc::new(AtomicUsize::new(connection.current_max_send_streams()));
        let published = stream_limit.clone();
        tokio::spawn(std::future::poll_fn(move |context| {
            published.store(connection.current_max_send_streams(), Ordering::Relaxed);
            Pin::new(&mut connection).poll(context)
        }));
        Ok(Dialed::Http2(sender, stream_limit))
    }

    fn http2_builder(&self) -> http2::Builder<TokioExecutor> {
        let mut builder = http2::Builder::new(TokioExecutor::new());
        builder
            .timer(TokioTimer::new())
            .keep_alive_interval(self.limits.ping_interval)
            .keep_alive_timeout(self.limits.ping_interval)
            .initial_max_send_streams(0)
            .initial_stream_window_size(Limits::STREAM_WINDOW)
            .initial_connection_window_size(Limits::CONNECTION_WINDOW)
            .max_send_buf_size(Limits::STREAM_WINDOW as usize)
            .max_header_list_size(self.limits.head_buffer());
        builder
    }

    /// In TLS 1.3 a server judges our certificate after our side of the handshake, and its alert is often lost.
    fn explain_early_end(&self, error: Option<hyper::Error>) -> io::Error {
        let mut message = match error {
            Some(error) => with_causes(&error),
            None => "the server closed the connection".to_owned(),
        };

        if self.tls.credential.is_some() {
            message.push_str("; it may not trust our certificate");
        }
        io::Error::other(message)
    }
}
