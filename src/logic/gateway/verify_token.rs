//! The first step of an Inway: only a caller with a valid access token gets further.

use std::sync::Arc;
use std::task::{Context, Poll};

use axum::response::{IntoResponse, Response};
use futures_util::future::BoxFuture;
use http::Request;
use tower::{Layer, Service};

use super::signers::{SignerSource, Signers};
use super::trusted_headers;
use crate::adapters::net::Caller;
use crate::logic::membership::{GroupMember, SetupError};
use crate::logic::txlog::{CallNotes, DatabaseWait};
use crate::standards::fsc::{Address, Domain, Refusal};

/// Verifies the access token of each request to an Inway, and refuses the request if that fails.
///
/// The token must be signed by your own Peer, for your Group, and be bound to the certificate of the [`Caller`] in
/// the request's extensions. The layer then
///
/// - puts the token's [`Route`](crate::Route) in the extensions, for the [`InwayLayer`](crate::InwayLayer) after it;
/// - sets [`Fsc-Request-Peer-Id`](crate::header::REQUEST_PEER_ID) to the caller's Peer ID, whatever the caller sent;
/// - removes headers such as `Fsc_Request_Peer_Id`, which some servers read as the real one.
///
/// It leaves the body alone. If you forward with a proxy of your own, drop the trailers that start with `Fsc-`, as
/// [`ForwardToService`](crate::ForwardToService) does.
///
/// A revoked contract's token works until it expires: only the Manager knows of the revocation.
///
/// Wrap the layers around your whole router, as below. With `Router::layer`, a route that somebody adds after that
/// call is served without a token or a record.
///
/// ```no_run
/// use axum::{Router, routing::get};
/// use kerfstok::{Domain, GroupMember, InwayLayer, PeerListener, TransactionLog, VerifyTokenLayer};
///
/// # async fn inway(member: GroupMember, log: TransactionLog) -> Result<(), Box<dyn std::error::Error>> {
/// let service = Router::new().route("/", get("verified and logged"));
/// let inway = tower::ServiceBuilder::new()
///     .layer(VerifyTokenLayer::new(&member, "https://manager.example:8443")?)
///     .layer(InwayLayer::new(log))
///     .service(service);
///
/// let listener = PeerListener::bind(&member, "0.0.0.0:8444".parse()?)?;
/// listener.serve(inway, Domain::Inway, tokio::signal::ctrl_c()).await;
/// # Ok(())
/// # }
/// ```
#[derive(Clone)]
pub struct VerifyTokenLayer(Arc<Shared>);

struct Shared {
    signers: Arc<Signers>,
    /// Keeps the jobs running that follow the signers.
    member: GroupMember,
}

/// The service that [`VerifyTokenLayer`] makes.
#[derive(Debug, Clone)]
pub struct VerifyToken<S> {
    layer: VerifyTokenLayer,
    inner: S,
}

impl VerifyTokenLayer {
    /// Takes the tokens of your own Peer's Manager, which is at the URL `manager`.
    ///
    /// It asks that Manager for its certificates now, once a minute, and when a token names one that is new. So the
    /// first token of a renewed certificate is accepted, and one that is withdrawn or revoked stops counting. That
    /// work lasts as long as `member` does, so make one layer and clone it.
    pub fn new(member: &GroupMember, manager: &str) -> Result<Self, SetupError> {
        let manager = Address::of_peer(manager).map_err(SetupError::new)?;
        Ok(Self::with_source(member, SignerSource::Manager(manager)))
    }

    pub(crate) fn with_source(member: &GroupMember, source: SignerSource) -> Self {
        Self(Arc::new(Shared {
            signers: Signers::start(source, member.client().clone(), member.jobs()),
            member: member.clone(),
        }))
    }

    async fn admit<B>(&self, request: &mut Request<B>) -> Result<(), Refusal> {
        let caller = Caller::of(request.extensions())?.clone();
        let peer_id = &caller.peer()?.id;

        let signers = &self.0.signers;
        let mut wait = DatabaseWait::of(request.extensions());
        let token = signers
            .verify(
                request.headers_mut(),
                caller.certificate(),
                peer_id,
                &mut wait,
            )
            .await?;

        trusted_headers::overwrite(request.headers_mut(), peer_id);
        CallNotes::note_route(request.extensions(), token.route());
        wait.store_in(request.extensions_mut());
        request.extensions_mut().insert(token.route().clone());
        Ok(())
    }
}

impl<S> Layer<S> for VerifyTokenLayer {
    type Service = VerifyToken<S>;

    fn layer(&self, inner: S) -> Self::Service {
        VerifyToken {
            layer: self.clone(),
            inner,
        }
    }
}

impl<S, B> Service<Request<B>> for VerifyToken<S>
where
    B: Send + 'static,
    S: Service<Request<B>> + Clone + Send + 'static,
    S::Response: IntoResponse,
    S::Future: Send,
{
    type Response = Response;
    type Error = S::Error;
    type Future = BoxFuture<'static, Result<Response, S::Error>>;

    fn poll_ready(&mut self, context: &mut Context<'_>) -> Poll<Result<(), S::Error>> {
        self.inner.poll_ready(context)
    }

    fn call(&mut self, mut request: Request<B>) -> Self::Future {
        // The service that was polled ready is the one that must be called.
        let Self { layer, mut inner } = std::mem::replace(self, self.clone());

        Box::pin(async move {
            if let Err(refusal) = layer.admit(&mut request).await {
                return Ok(refusal.respond_as(Domain::Inway));
            }
            inner.call(request).await.map(IntoResponse::into_response)
        })
    }
}

impl std::fmt::Debug for VerifyTokenLayer {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_tuple("VerifyTokenLayer")
            .field(&self.0.member)
            .finish()
    }
}
