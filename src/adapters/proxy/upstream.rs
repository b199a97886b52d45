//! One server that requests are sent to.

use std::sync::Arc;
use std::time::Duration;

use axum::body::Body;
use axum::extract::Request;
use axum::response::Response;
use bytes::Bytes;
use http::uri::Authority;
use http_body_util::{BodyExt, Limited};
use tokio::time::timeout;

use super::dial::Dialer;
use super::error::{Failure, SendError};
use super::exchange::Outgoing;
use super::headers;
use super::origin::Origin;
use super::outbound::OutboundProxy;
use super::peer_share::Taken;
use super::pool::{Connection, Pool, SigningIn};
use super::protocol::Protocol;
use super::sharing::{Sharing, signs_in_connection};
use super::upload::Upload;
use crate::adapters::net::{Limits, Spellings};
use crate::pki::Live;
use crate::pki::tls::ClientTls;
use crate::standards::fsc::Address;

/// How often a request is sent again that the server has turned away without acting on it.
const MAX_RESENDS: usize = 5;
/// After this many it gets a connection of its own, so that other calls cannot use up the server's allowance first.
const SHARED_RESENDS: usize = 2;

/// A server and the connections to it. Cheap to clone.
///
/// Connections are never shared between upstreams, so one that was verified for one Peer cannot serve another.
#[derive(Clone)]
pub(crate) struct Upstream {
    pool: Arc<Pool>,
    origin: Origin,
    protocol: Protocol,
}

/// Whether a request may go on a connection that is open already.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Reuse {
    Allowed,
    Forbidden,
}

/// The kind of connection that a request needs.
#[derive(Clone, Copy)]
struct Way {
    protocol: Protocol,
    sharing: Sharing,
    signing_in: Option<SigningIn>,
}

impl Way {
    fn of(request: &Request, protocol: Protocol, reuse: Reuse) -> Self {
        if !signs_in_connection(request) {
            return Self {
                protocol,
                sharing: Sharing::of(request, reuse == Reuse::Forbidden),
                signing_in: None,
            };
        }

        // Windows authentication does not work over HTTP/2.
        let has_choice = protocol == Protocol::Auto && !headers::is_grpc(request.headers());
        Self {
            protocol: if has_choice {
                Protocol::Http1
            } else {
                protocol
            },
            sharing: Sharing::Private,
            signing_in: Some(request.extensions().get().copied()),
        }
    }
}

impl Upstream {
    /// `tls` is used if the address is HTTPS.
    pub(crate) fn new(
        address: Address,
        tls: ClientTls,
        protocol: Protocol,
        limits: impl Into<Live<Limits>>,
    ) -> Self {
        Self::through(None, address, tls, protocol, limits)
    }

    /// Its connections are tunnels through `proxy`, unless that lists the address as direct.
    pub(crate) fn through(
        proxy: Option<&OutboundProxy>,
        address: Address,
        tls: ClientTls,
        protocol: Protocol,
        limits: impl Into<Live<Limits>>,
    ) -> Self {
        let origin = Origin::new(&address, address.authority().clone());
        let dialer = Dialer {
            proxy: proxy.filter(|proxy| proxy.is_way_to(&address)).cloned(),
            address,
            tls,
            limits: limits.into(),
        };

        Self {
            pool: Pool::new(dialer),
            origin,
            protocol,
        }
    }

    /// Names the server otherwise in requests. Connections and TLS still go by its address.
    pub(crate) fn with_host(mut self, host: Authority) -> Self {
        let spellings = self.origin.spellings.clone();
        self.origin = Origin::new(self.address(), host);
        self.with_spellings(spellings)
    }

    /// How the server wants header names spelt over HTTP/1.1.
    pub(crate) fn with_spellings(mut self, spellings: Spellings) -> Self {
        self.origin.spellings = spellings;
        self
    }

    pub(crate) fn address(&self) -> &Address {
        &self.pool.dialer.address
    }

    /// Opens a connection and sends nothing.
    pub(crate) async fn probe(&self) -> Result<(), SendError> {
        self.pool.connect(self.protocol, Sharing::New).await?;
        Ok(())
    }

    /// Makes a request of our own and reads the whole answer, within `deadline` and `max_bytes`.
    ///
    /// The request must be one that may be repeated. A redirect is never followed.
    pub(crate) async fn fetch(
        &self,
        request: http::Request<Bytes>,
        max_bytes: usize,
        deadline: Duration,
    ) -> Result<http::Response<Bytes>, SendError> {
        match timeout(deadline, self.fetch_whole(&request, max_bytes)).await {
            Ok(outcome) => outcome,
            Err(_) => Err(SendError::Deadline(deadline)),
        }
    }

    async fn fetch_whole(
        &self,
        request: &http::Request<Bytes>,
        max_bytes: usize,
    ) -> Result<http::Response<Bytes>, SendError> {
        let response = match self.send_copy(request, Reuse::Allowed).await {
            Err(SendError::Stale(_)) => self.send_copy(request, Reuse::Forbidden).await?,
            outcome => outcome?,
        };

        let (head, body) = response.into_parts();
        match Limited::new(body, max_bytes).collect().await {
            Ok(whole) => Ok(http::Response::from_parts(head, whole.to_bytes())),
            Err(error) => {
                let why = format!("{error} (at most {max_bytes} bytes are read)");
                Err(SendError::Broken(why))
            }
        }
    }

    async fn send_copy(
        &self,
        request: &http::Request<Bytes>,
        reuse: Reuse,
    ) -> Result<Response, SendError> {
        let mut copy = request.clone().map(Body::from);
        self.send(&mut copy, self.protocol_for(request), reuse)
            .await
    }

    /// Without TLS there is no ALPN, so `Auto` has to be decided from the request.
    pub(super) fn protocol_for<B>(&self, request: &http::Request<B>) -> Protocol {
        if self.protocol != Protocol::Auto || self.address().is_tls() {
            self.protocol
        } else if headers::is_grpc(request.headers()) {
            Protocol::Http2
        } else {
            Protocol::Http1
        }
    }

    /// Has the server act on a request at most once. It is sent again only when that is certain not to have happened.
    ///
    /// It takes the body, and leaves the head. Taking all by value would put a copy in every future on the way here.
    pub(super) async fn send(
        &self,
        request: &mut Request,
        protocol: Protocol,
        reuse: Reuse,
    ) -> Result<Response, SendError> {
        let mut way = Way::of(request, protocol, reuse);
        let limits = self.pool.dialer.limits.get();
        let mut outgoing = Outgoing {
            upload: Upload::take(request),
            request,
            origin: &self.origin,
            limits: &limits,
        };
        let mut body = outgoing.body().expect("nothing has been sent yet");

        let mut resends = 0;
        loop {
            let shares = &self.pool.shares;
            let mut taken = shares.take_stream(outgoing.request)?;
            if way.protocol == Protocol::Http1 || way.sharing >= Sharing::Alone {
                shares.take_connection(&mut taken)?;
            }

            let open = self.pool.reuse(way.protocol, way.sharing);
            let was_reused = open.is_some();
            let mut connection = match open {
                Some(connection) => connection,
                // Boxed, or the large state of a TLS handshake would be part of every call.
                None => Box::pin(self.connect(way, &mut taken)).await?,
            };
            if matches!(connection, Connection::Http1(_)) {
                shares.take_connection(&mut taken)?;
            }
            connection.hold(taken);

            let why = match outgoing.attempt(connection, body).await {
                Ok(response) => return Ok(response),
                Err(Failure::Unprocessed(why)) => why,
                Err(Failure::NeedsHttp1(why)) => {
                    way.protocol = Protocol::Http1;
                    why
                }
                Err(Failure::Cut(why)) if was_reused => return Err(SendError::Stale(why)),
                Err(Failure::Cut(why)) => return Err(SendError::Broken(why)),
                Err(Failure::Final(error)) => return Err(error),
            };

            resends += 1;
            if resends > SHARED_RESENDS {
                way.sharing = Sharing::Private;
            }
            body = match outgoing.body() {
                Some(body) if resends <= MAX_RESENDS => body,
                _ => return Err(SendError::Broken(why)),
            };
        }
    }

    /// For a connection that goes on after its exchange, as a tunnel.
    pub(super) fn take_connection_for(&self, request: &Request) -> Result<Taken, SendError> {
        let mut taken = self.pool.shares.take_stream(request)?;
        self.pool.shares.take_connection(&mut taken)?;
        Ok(taken)
    }

    async fn connect(&self, way: Way, taken: &mut Taken) -> Result<Connection, SendError> {
        // A connection has its place from the moment that it is dialled.
        if !self.pool.expects_http2(way.protocol) {
            self.pool.shares.take_connection(taken)?;
        }

        match way.signing_in {
            Some(client) => self.pool.connect_to_sign_in(way.protocol, client).await,
            None => self.pool.connect(way.protocol, way.sharing).await,
        }
    }
}
