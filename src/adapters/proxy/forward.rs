//! Passes somebody else's request on, and the answer back.

use axum::extract::Request;
use axum::response::Response;
use futures_util::future::{BoxFuture, Shared};
use http::{StatusCode, Version};
use http_body::Body as _;
use hyper::upgrade::OnUpgrade;
use hyper_util::rt::TokioIo;

use super::error::SendError;
use super::headers;
use super::peer_share::Taken;
use super::protocol::Protocol;
use super::upstream::{Reuse, Upstream};

const OTHER_CODING: &str = "the only Transfer-Encoding that is supported is chunked";

/// A request that got no answer.
pub(super) enum Undelivered {
    /// Sending it again is safe and likely to help, and it is still whole. The server may have seen it.
    TryAgain,
    Failed(SendError),
}

/// In a request's extensions, this marks a second attempt. That takes a new connection, and is the last.
#[derive(Clone)]
struct SecondAttempt;

/// In a request's extensions, this closes the tunnel that it may become.
#[derive(Clone)]
pub(crate) struct EndOfTunnel(pub(crate) Shared<BoxFuture<'static, ()>>);

impl Upstream {
    /// Takes the request's body.
    pub(super) async fn forward(&self, request: &mut Request) -> Result<Response, Undelivered> {
        if headers::has_other_transfer_coding(request.headers()) {
            return Err(SendError::RequestBody(OTHER_CODING.into()).into());
        }

        let is_second_attempt = request.extensions().get::<SecondAttempt>().is_some();
        let websocket_client = if headers::wants_websocket(request) {
            Some(hyper::upgrade::on(&mut *request))
        } else {
            None
        };
        headers::clean_request(request.headers_mut());

        if let Some(client) = websocket_client {
            // Boxed, or the state of this rare case would be part of every call.
            return Ok(Box::pin(self.open_websocket(request, client)).await?);
        }

        let is_safe_to_repeat = request.method().is_safe() && request.body().is_end_stream();
        let reuse = if is_second_attempt {
            Reuse::Forbidden
        } else {
            Reuse::Allowed
        };

        let protocol = self.protocol_for(request);
        match self.send(request, protocol, reuse).await {
            Ok(response) => Ok(for_client(response)?),
            Err(SendError::Stale(_)) if is_safe_to_repeat && !is_second_attempt => {
                request.extensions_mut().insert(SecondAttempt);
                Err(Undelivered::TryAgain)
            }
            Err(error) => Err(error.into()),
        }
    }

    /// Bytes are tunnelled only after the server's 101. After any other answer the client's connection is still
    /// HTTP, so its next request is read, and logged, as a request.
    async fn open_websocket(
        &self,
        request: &mut Request,
        client: OnUpgrade,
    ) -> Result<Response, SendError> {
        headers::set_websocket_upgrade(request.headers_mut());
        let mut response = self
            .send(request, Protocol::Http1, Reuse::Forbidden)
            .await?;

        let is_accepted = response.status() == StatusCode::SWITCHING_PROTOCOLS
            && headers::names_websocket(response.headers());
        if !is_accepted {
            return for_client(response);
        }

        let server = hyper::upgrade::on(&mut response);
        let taken = self.take_connection_for(request)?;
        let end = request.extensions_mut().remove();
        tokio::spawn(tunnel(client, server, end, taken));

        headers::remove_hop_by_hop(response.headers_mut());
        headers::set_websocket_upgrade(response.headers_mut());
        Ok(response)
    }
}

impl From<SendError> for Undelivered {
    fn from(error: SendError) -> Self {
        Self::Failed(error)
    }
}

/// Copies bytes both ways once both connections have left HTTP. An error just ends it, for there is nobody to tell.
async fn tunnel(client: OnUpgrade, server: OnUpgrade, end: Option<EndOfTunnel>, _taken: Taken) {
    let Ok((client, server)) = tokio::try_join!(client, server) else {
        return;
    };

    let mut client = TokioIo::new(client);
    let mut server = TokioIo::new(server);
    let copying = tokio::io::copy_bidirectional(&mut client, &mut server);

    match end {
        Some(EndOfTunnel(end)) => tokio::select! {
            _ = copying => {}
            () = end => {}
        },
        None => drop(copying.await),
    }
}

/// The server's answer, without what belongs to the connection that it came on.
fn for_client(mut response: Response) -> Result<Response, SendError> {
    if response.status() == StatusCode::SWITCHING_PROTOCOLS {
        let why = "it switched to a protocol that was not asked for";
        return Err(SendError::Broken(why.into()));
    }
    if headers::has_other_transfer_coding(response.headers()) {
        return Err(SendError::Broken(OTHER_CODING.into()));
    }

    headers::remove_hop_by_hop(response.headers_mut());
    *response.version_mut() = Version::default();
    Ok(response)
}
