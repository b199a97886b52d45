//! The last step of an Inway: the Services behind it.

use std::convert::Infallible;
use std::sync::Arc;
use std::task::{Context, Poll};

use axum::extract::Request;
use axum::response::Response;
use foldhash::HashMap;
use futures_util::future::BoxFuture;
use http::Method;
use tower::Service;

use super::forwarded_headers::{self, ForwardedHeaders};
use super::locations::ServiceRoot;
use super::via;
use crate::adapters::net::Limits;
use crate::adapters::proxy::{DeliveryPolicy, Protocol, SendError, Upstream, wants_websocket};
use crate::logic::membership::SetupError;
use crate::logic::txlog::{DatabaseWait, Receipt};
use crate::pki::Trust;
use crate::pki::tls::{ClientTls, ExpectedServer};
use crate::standards::fsc::{Address, Direction, Domain, ErrorCode, Refusal, ServiceName};

/// Sends a request that an Inway has logged to the Service that its token names. Cheap to clone.
///
/// It refuses a request that has not passed an [`InwayLayer`](crate::InwayLayer), a token for a Service that it does
/// not offer, and WebSockets. Bodies are streamed. If a connection closes just as a safe request without a body
/// leaves, that request is logged and sent once more. A copy that a retrying layer of yours makes is logged too.
///
/// ```
/// # fn main() -> Result<(), Box<dyn std::error::Error>> {
/// let services = kerfstok::ForwardToService::new()
///     .offer("parking".parse()?, "http://127.0.0.1:8080")?
///     .offer("permits".parse()?, "http://127.0.0.1:8081/api")?;
/// # Ok(())
/// # }
/// ```
#[derive(Clone, Default)]
pub struct ForwardToService {
    services: Arc<HashMap<ServiceName, OfferedService>>,
}

#[derive(Clone)]
pub(crate) struct OfferedService {
    pub(crate) upstream: Upstream,
    pub(crate) options: ServiceOptions,
}

/// By default the Inway changes as little as it can.
#[derive(Clone, Default)]
pub(crate) struct ServiceOptions {
    pub(crate) websocket: bool,
    pub(crate) exact_url: bool,
    pub(crate) forwarded_headers: ForwardedHeaders,
    pub(crate) via: bool,
    /// Present if the locations in its answers are rewritten.
    pub(crate) root: Option<Arc<ServiceRoot>>,
}

impl ForwardToService {
    /// One that offers no Service yet.
    pub fn new() -> Self {
        Self::default()
    }

    /// Adds a Service at an `http` or `https` URL. A path in that URL goes before the path of each request.
    ///
    /// An `https` server's certificate must chain to a CA of the operating system.
    pub fn offer(self, name: ServiceName, url: &str) -> Result<Self, SetupError> {
        let address: Address = url.parse().map_err(SetupError::new)?;
        let trust = if address.is_tls() {
            Trust::system()
        } else {
            Trust::nobody()
        };
        let tls = ClientTls {
            server: ExpectedServer::Host(trust),
            credential: None,
        };

        let service = OfferedService {
            upstream: Upstream::new(address, tls, Protocol::Auto, Limits::default()),
            options: ServiceOptions::default(),
        };
        Ok(self.with(name, service))
    }

    pub(crate) fn with(mut self, name: ServiceName, service: OfferedService) -> Self {
        Arc::make_mut(&mut self.services).insert(name, service);
        self
    }

    /// Lets each Service that `is_unchanged` go on with the connections that it has in `earlier`.
    pub(crate) fn keep_connections(
        &mut self,
        earlier: &Self,
        is_unchanged: impl Fn(&ServiceName) -> bool,
    ) {
        for (name, service) in Arc::make_mut(&mut self.services) {
            if let Some(before) = earlier.services.get(name)
                && is_unchanged(name)
            {
                service.upstream = before.upstream.clone();
            }
        }
    }

    pub(crate) fn offered(&self) -> impl Iterator<Item = (&ServiceName, &OfferedService)> {
        self.services.iter()
    }

    async fn forward(&self, request: &mut Request) -> Result<Response, Refusal> {
        let receipt = Receipt::redeem(request.extensions_mut(), Direction::Incoming).await?;
        let name = receipt.record().route.service_name();

        let Some(service) = self.services.get(name) else {
            let message = format!("this Inway does not offer the Service {name}");
            return Err(Refusal::new(ErrorCode::ServiceNotFound, message));
        };
        if request.method() == Method::CONNECT {
            let message = "the Inway does not support CONNECT";
            return Err(Refusal::new(ErrorCode::MethodUnsupported, message));
        }
        let options = &service.options;
        if !options.websocket && wants_websocket(request) {
            let message = format!(
                "the Service {name} takes no WebSockets (`inway.services.{name}.websocket`)"
            );
            return Err(Refusal::new(ErrorCode::WebSocketNotAllowed, message));
        }

        if options.via
            && let Some(answer) = via::count_hop(request)
        {
            return Ok(answer);
        }
        if options.forwarded_headers == ForwardedHeaders::Replace {
            forwarded_headers::replace(request);
        }

        let policy = ToService {
            exact_url: options.exact_url,
            receipt: &receipt,
            wait: DatabaseWait::of(request.extensions()),
        };
        let requested = options.root.as_ref().map(|_| request.uri().clone());
        let mut response = service.upstream.deliver(request, &policy).await?;

        if let (Some(root), Some(requested)) = (&options.root, requested) {
            root.rewrite(response.headers_mut(), requested.path());
        }
        Ok(response)
    }
}

impl Service<Request> for ForwardToService {
    type Response = Response;
    type Error = Infallible;
    type Future = BoxFuture<'static, Result<Response, Infallible>>;

    fn poll_ready(&mut self, _: &mut Context<'_>) -> Poll<Result<(), Infallible>> {
        Poll::Ready(Ok(()))
    }

    fn call(&mut self, mut request: Request) -> Self::Future {
        let services = self.clone();
        Box::pin(async move {
            let outcome = services.forward(&mut request).await;
            Ok(outcome.unwrap_or_else(|refusal| refusal.respond_as(Domain::Inway)))
        })
    }
}

impl std::fmt::Debug for ForwardToService {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let names: Vec<_> = self.services.keys().collect();
        f.debug_tuple("ForwardToService").field(&names).finish()
    }
}

struct ToService<'a> {
    exact_url: bool,
    receipt: &'a Receipt,
    wait: DatabaseWait,
}

impl DeliveryPolicy for ToService<'_> {
    /// The Service may see both attempts, so the Inway records both.
    async fn before_repeat(&self) -> Result<(), Refusal> {
        self.receipt.record_again(self.wait).await
    }

    fn has_exact_url(&self) -> bool {
        self.exact_url
    }

    /// Another Peer is told about our limits, and not about our network.
    fn refusal_for(&self, error: &SendError) -> Refusal {
        let name = self.receipt.record().route.service_name();
        let explained = format!("the Service {name}: {error}");

        match error {
            SendError::ResponseTimeout(_) => Refusal::new(ErrorCode::ResponseTimeout, explained),
            SendError::ConnectTimeout(_)
            | SendError::TooManyConnections(_)
            | SendError::OverShare(_)
            | SendError::HeadTooLarge => Refusal::new(ErrorCode::ServiceUnreachable, explained),
            _ => {
                let message = format!("the Service {name} cannot be reached");
                Refusal::new(ErrorCode::ServiceUnreachable, message).because(error)
            }
        }
    }
}
