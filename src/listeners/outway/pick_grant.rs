//! Gives a request its grant, if its application may use that. It takes the alias off a path, and puts it back.

use std::convert::Infallible;
use std::sync::Arc;

use axum::extract::Request;
use axum::response::Response;
use tower::service_fn;

use super::clients::Clients;
use super::grants::Grants;
use crate::adapters::net::{HttpService, call_at_once};
use crate::logic::gateway::{put_under_alias, refuse_connect};
use crate::standards::fsc::{Domain, Refusal};

struct PickGrant<S> {
    grants: Grants,
    clients: Arc<Clients>,
    next: S,
}

/// Gives each request its grant, and hands it to `next`.
pub(super) fn before(
    grants: Grants,
    clients: Arc<Clients>,
    next: impl HttpService,
) -> impl HttpService {
    let step = Arc::new(PickGrant {
        grants,
        clients,
        next,
    });
    service_fn(move |request| step.clone().answer(request))
}

impl<S: HttpService> PickGrant<S> {
    async fn answer(self: Arc<Self>, mut request: Request) -> Result<Response, Infallible> {
        let called = request.uri().clone();
        if let Err(refusal) = self.pick(&mut request).await {
            return Ok(refusal.respond_as(Domain::Outway));
        }

        // `/parking` has become `/`, which is not its end.
        let whole = called.path();
        let alias = whole.strip_suffix(request.uri().path()).unwrap_or(whole);

        let mut response = call_at_once(&self.next, request).await?;

        put_under_alias(response.headers_mut(), alias);
        Ok(response)
    }

    async fn pick(&self, request: &mut Request) -> Result<(), Refusal> {
        let permissions = self.clients.permissions_of(request.extensions())?;

        // Before the grant, for a CONNECT has no path, and "no grant" would hide the real reason.
        refuse_connect(request.method())?;

        let grant = self.grants.pick(request, permissions).await?;
        request.extensions_mut().insert(grant);
        Ok(())
    }
}
