//! The brakes as a step of the Inway.

use std::convert::Infallible;
use std::sync::Arc;
use std::time::Instant;

use axum::extract::Request;
use axum::response::Response;
use foldhash::HashMap;
use futures_util::FutureExt;
use http::header::RETRY_AFTER;
use tower::service_fn;

use super::cut_off;
use super::rate::{Buckets, Rate};
use super::suspension_cache::SuspensionCache;
use crate::adapters::net::{HttpService, call_at_once};
use crate::adapters::proxy::{EndOfTunnel, wants_websocket};
use crate::logic::txlog::DatabaseWait;
use crate::standards::fsc::{Domain, ErrorCode, Refusal, Refused, Route, ServiceName};

/// Refuses the calls of a Peer that is suspended or over its rate.
///
/// It comes after the record, for the token is authentic (FSC Logging 3.3.1.1), and before the PDP, which it spares.
#[derive(Clone)]
pub(crate) struct Brakes {
    pub(crate) suspensions: SuspensionCache,
    pub(crate) buckets: Buckets,
    /// Of the Services that have one.
    pub(crate) rates: HashMap<ServiceName, Rate>,
}

struct Braked<S> {
    brakes: Brakes,
    next: S,
}

impl Brakes {
    pub(crate) fn before<S: HttpService>(self, next: S) -> impl HttpService + use<S> {
        let step = Arc::new(Braked { brakes: self, next });
        service_fn(move |request| step.clone().answer(request))
    }

    /// The suspension may have ended just now. If the database does not say so, it stands.
    async fn confirm_suspension(
        &self,
        route: &Route,
        request: &mut Request,
    ) -> Result<(), Refusal> {
        let suspensions = &self.suspensions;

        let mut wait = DatabaseWait::of(request.extensions());
        let _ = wait
            .wait_for(suspensions.timeout(), suspensions.refresh())
            .await;
        request.extensions_mut().insert(wait);

        suspensions.check(route)
    }

    /// The answer to a call that is one too many.
    fn refuse_if_over_rate(&self, route: &Route) -> Option<Response> {
        let service = route.service_name();
        let peer = &route.source().outway_peer_id;
        let rate = *self.rates.get(service)?;
        let admitted = self.buckets.admit(peer, service, rate, Instant::now());
        let seconds = admitted.err()?;

        let message = format!(
            "Peer {peer} is over the rate limit of {rate} for the Service {service}; try again in {seconds} s"
        );
        let mut response = Refusal::new(ErrorCode::RateLimited, message).respond_as(Domain::Inway);
        response.headers_mut().insert(RETRY_AFTER, seconds.into());
        Some(response)
    }
}

impl<S: HttpService> Braked<S> {
    async fn answer(self: Arc<Self>, mut request: Request) -> Result<Response, Infallible> {
        let brakes = &self.brakes;
        let suspensions = &brakes.suspensions;
        let route = request.extensions().get::<Route>().cloned();
        let route = route.expect("the token has been verified");

        // Boxed, or the state of this rare read would be part of every call.
        if suspensions.check(&route).is_err()
            && let Err(refusal) = Box::pin(brakes.confirm_suspension(&route, &mut request)).await
        {
            return Ok(refusal.respond_as(Domain::Inway));
        }
        if let Some(refusal) = brakes.refuse_if_over_rate(&route) {
            return Ok(refusal);
        }

        if wants_websocket(&request) {
            let end = suspensions.clone().until_suspended(route.clone());
            let end = EndOfTunnel(end.boxed().shared());
            request.extensions_mut().insert(end);
        }
        cut_off::when_suspended(request.body_mut(), suspensions, &route);

        let mut response = call_at_once(&self.next, request).await?;

        // To the steps that follow, an upload that was cut off looks like a fault of the client.
        if let Some(Refused(refusal)) = response.extensions().get()
            && refusal.code() == ErrorCode::InvalidBody
            && let Err(suspension) = suspensions.check(&route)
        {
            return Ok(suspension.respond_as(Domain::Inway));
        }
        cut_off::when_suspended(response.body_mut(), suspensions, &route);
        Ok(response)
    }
}
