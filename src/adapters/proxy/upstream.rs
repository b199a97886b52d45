//! One server that requests are sent to.

use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use axum::body::Body;
use axum::extract::Request;
use axum::response::Response;
use bytes::Bytes;
use http::HeaderValue;
use http_body_util::{BodyExt, Limited};
use tokio::time::timeout;

use super::dial::Dialer;
use super::error::SendError;
use super::outbound::OutboundProxy;
use super::pool::Pool;
use super::protocol::Protocol;
use super::{bodies, exchange, headers};
use crate::adapters::net::Limits;
use crate::pki::tls::ClientTls;
use crate::standards::fsc::Address;
use crate::support::text::with_causes;

/// A server and the connections to it. Cheap to clone.
///
/// Connections are never shared between upstreams, so one that was verified for one Peer cannot serve another.
#[derive(Clone)]
pub(crate) struct Upstream {
    pool: Arc<Pool>,
    /// For the `Host` header.
    host: HeaderValue,
    protocol: Protocol,
}

/// Whether a request may go on a connection that is open already.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Reuse {
    Allowed,
    Forbidden,
}

impl Upstream {
    /// `tls` is used if the address is HTTPS.
    pub(crate) fn new(
        address: Address,
        tls: ClientTls,
        protocol: Protocol,
        limits: Limits,
    ) -> Self {
        Self::through(None, address, tls, protocol, limits)
    }

    /// Its connections are tunnels through `proxy`, unless that lists the address as direct.
    pub(crate) fn through(
        proxy: Option<&OutboundProxy>,
        address: Address,
        tls: ClientTls,
        protocol: Protocol,
        limits: Limits,
    ) -> Self {
        let host = HeaderValue::from_str(address.authority().as_str())
            .expect("an authority is a valid header");
        let dialer = Dialer {
            proxy: proxy.filter(|proxy| proxy.is_way_to(&address)).cloned(),
            address,
            tls,
            limits,
        };

        Self {
            pool: Pool::new(dialer),
            host,
            protocol,
        }
    }

    pub(crate) fn address(&self) -> &Address {
        &self.pool.dialer.address
    }

    /// Opens a connection and sends nothing.
    pub(crate) async fn probe(&self) -> Result<(), SendError> {
        self.pool.connect(self.protocol).await?;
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

    /// Sends a request at most once: it goes to another connection only when none of it was written to the first.
    ///
    /// It leaves an empty request behind. Taking it by value would put a copy in every future on the way here.
    pub(super) async fn send(
        &self,
        request: &mut Request,
        protocol: Protocol,
        reuse: Reuse,
    ) -> Result<Response, SendError> {
        let upload = bodies::follow_upload(request.body_mut());
        let response_timeout = self.pool.dialer.limits.response_timeout;

        loop {
            let open = match reuse {
                Reuse::Allowed => self.pool.reuse(protocol),
                Reuse::Forbidden => None,
            };
            let was_reused = open.is_some();
            let mut lease = match open {
                Some(lease) => lease,
                // Boxed, or the large state of a TLS handshake would be part of every call.
                None => Box::pin(self.pool.connect(protocol)).await?,
            };

            let outcome = {
                let server = self.address();
                let answer = pin!(exchange::start(&mut lease, request, server, &self.host));
                exchange::wait_for(answer, upload.as_ref(), response_timeout).await?
            };
            let mut failure = match outcome {
                Ok(response) => return Ok(response.map(|body| bodies::download(body, lease))),
                Err(failure) => failure,
            };

            // hyper gives the request back if the connection closed before any of it was written.
            if was_reused && let Some(unsent) = failure.take_message() {
                *request = unsent;
                continue;
            }

            let error = failure.error();
            let why = with_causes(error);
            return Err(if error.is_user() && upload.is_some() {
                SendError::RequestBody(why)
            } else if error.is_parse_too_large() {
                SendError::HeadTooLarge
            } else if was_reused && !error.is_parse() {
                SendError::Stale(why)
            } else {
                SendError::Broken(why)
            });
        }
    }
}
