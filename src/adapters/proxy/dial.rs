//! Opens one connection: TCP, TLS if the address says so, and the HTTP handshake.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use rustls::pki_types::ServerName;
use tokio::net::TcpStream;
use tokio_rustls::TlsConnector;

use super::http1::Http1Connection;
use super::http2::Http2Connection;
use super::liveness::Pings;
use super::outbound::OutboundProxy;
use super::protocol::Protocol;
use super::tcp;
use crate::adapters::net::{Io, Limits, Seat, Watched};
use crate::pki::tls::{ClientTls, ExpectedServer, HTTP1, HTTP2};
use crate::pki::{Live, Verified};
use crate::standards::fsc::Address;
use crate::support::text::with_causes;

/// Added to `idle_timeout`, so that a `response_timeout` of the same length comes first, and gives its 504.
const IDLE_MARGIN: Duration = Duration::from_secs(1);
/// An HTTP/2 connection does not end for being quiet: its pings tell whether it lives.
const NEVER_IDLE: Duration = Duration::from_secs(365 * 24 * 3600);

pub(super) struct Dialer {
    pub(super) address: Address,
    pub(super) tls: ClientTls,
    pub(super) limits: Live<Limits>,
    pub(super) proxy: Option<OutboundProxy>,
}

pub(super) enum Dialed {
    Http1(Http1Connection),
    Http2(Http2Connection),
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
    pub(super) async fn dial(&self, protocol: Protocol, place: Seat) -> io::Result<Dialed> {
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

        let limits = self.limits.get();
        if transport.chose_http2 || protocol == Protocol::Http2 {
            let io = Watched::new(transport.io, transport.server, NEVER_IDLE, place);
            let started = Http2Connection::start(io, &limits, self.pings()).await;
            let connection = started.map_err(|error| self.explain_early_end(error))?;
            return Ok(Dialed::Http2(connection));
        }

        let idle_timeout = limits.idle_timeout + IDLE_MARGIN;
        let io = Watched::new(transport.io, transport.server, idle_timeout, place);
        Ok(Dialed::Http1(Http1Connection::start(io, &limits).await?))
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
        let stream = self.tls.explained(connector.connect(name, tcp)).await?;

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

    fn pings(&self) -> Pings {
        match self.tls.server {
            ExpectedServer::Peer(..) => Pings::Freely,
            _ => Pings::Sparingly,
        }
    }

    /// In TLS 1.3 a server judges our certificate after our side of the handshake, and its alert is often lost.
    fn explain_early_end(&self, error: Option<h2::Error>) -> io::Error {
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
