//! Binds a port, and accepts connections on it until the shutdown.

use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use tokio::net::{TcpListener, TcpSocket, TcpStream};
use tokio_util::sync::CancellationToken;

use super::early_refusal::OnEarlyRefusal;
use super::handler::Handler;
use super::limits::Limits;
use super::places::{Place, Places};
use super::proxy_protocol::{self, Balancers};
use super::requests::Requests;
use super::server::Server;
use super::service::HttpService;
use super::shutdown::Shutdown;
use crate::pki::Live;
use crate::pki::tls::ServerTls;
use crate::standards::fsc::Domain;
use crate::support::metrics::METRICS;

/// Connections that the kernel holds until they are accepted.
const BACKLOG: u32 = 4096;
/// When accepting fails, mostly the process is out of descriptors, which trying again at once does not mend.
const PAUSE_AFTER_FAILURE: Duration = Duration::from_millis(100);

/// A bound port.
pub(crate) struct Listener {
    name: &'static str,
    socket: TcpListener,
    tls: Option<ServerTls>,
    balancers: Balancers,
    on_early_refusal: Option<OnEarlyRefusal>,
}

impl Listener {
    pub(crate) fn bind(
        name: &'static str,
        address: SocketAddr,
        tls: Option<ServerTls>,
    ) -> io::Result<Self> {
        let socket = match address {
            SocketAddr::V4(_) => TcpSocket::new_v4()?,
            SocketAddr::V6(_) => TcpSocket::new_v6()?,
        };
        socket.set_reuseaddr(true)?;
        socket.bind(address)?;

        Ok(Self {
            name,
            socket: socket.listen(BACKLOG)?,
            tls,
            balancers: Balancers::default(),
            on_early_refusal: None,
        })
    }

    /// Takes the PROXY protocol from these addresses.
    pub(crate) fn behind(self, balancers: Balancers) -> Self {
        Self { balancers, ..self }
    }

    /// Tells of the requests that it refuses itself.
    pub(crate) fn reporting(self, on_early_refusal: Option<OnEarlyRefusal>) -> Self {
        Self {
            on_early_refusal,
            ..self
        }
    }

    pub(crate) fn local_addr(&self) -> io::Result<SocketAddr> {
        self.socket.local_addr()
    }

    /// Serves in the background until `shutdown`. What the listener itself refuses, it refuses as `domain`.
    ///
    /// Through the handler that it gives, the service and the limits can be replaced.
    pub(crate) fn serve(
        self,
        service: impl HttpService,
        domain: Domain,
        limits: Limits,
        shutdown: &Shutdown,
    ) -> Live<Handler> {
        let Self {
            name,
            socket,
            tls,
            balancers,
            on_early_refusal,
        } = self;
        let has_tls = tls.is_some();

        let handler = Live::new(Handler::new(service, limits));
        let requests = Requests::new(name, domain, handler.clone(), on_early_refusal);
        let server = Arc::new(Server::new(name, tls, requests));
        let places = Places::new(name, shutdown.open.clone());

        if let Ok(address) = socket.local_addr() {
            tracing::info!(listener = name, %address, tls = has_tls, "listening");
        }
        let accepting = accept_connections(socket, server, places, balancers, shutdown.clone());
        shutdown.open.spawn(accepting);
        handler
    }
}

async fn accept_connections(
    socket: TcpListener,
    server: Arc<Server>,
    places: Arc<Places>,
    balancers: Balancers,
    shutdown: Shutdown,
) {
    let stop = shutdown.requested;

    while let Some(accepted) = stop.run_until_cancelled(socket.accept()).await {
        let (tcp, from) = match accepted {
            Ok(connection) => connection,
            Err(error) => {
                METRICS.task_failed("accept", error);
                tokio::time::sleep(PAUSE_AFTER_FAILURE).await;
                continue;
            }
        };

        // Without a place the connection is dropped, which closes it.
        let limits = server.limits();
        let Some(place) = places.take(limits.max_connections) else {
            continue;
        };

        let server = server.clone();
        let stop = stop.child_token();
        if balancers.include(from) {
            tokio::spawn(serve_balanced(
                server,
                tcp,
                from,
                limits.handshake_timeout,
                place,
                stop,
            ));
        } else {
            tokio::spawn(server.serve_connection(tcp, from, place, stop));
        }
    }
}

/// Serves a load balancer's connection as that of the client which it names.
async fn serve_balanced(
    server: Arc<Server>,
    mut tcp: TcpStream,
    balancer: SocketAddr,
    header_deadline: Duration,
    place: Place,
    stop: CancellationToken,
) {
    let header = proxy_protocol::read_client(&mut tcp, header_deadline);
    let from = match stop.run_until_cancelled(header).await {
        Some(Ok(client)) => client.unwrap_or(balancer),
        Some(Err(error)) => return server.report_failed_handshake(balancer, &error),
        None => return,
    };
    server.serve_connection(tcp, from, place, stop).await;
}
