//! The Inway: the proxy through which other Peers call this Peer's Services.

use std::future::ready;
use std::sync::Arc;

use axum::extract::Request;
use futures_util::FutureExt;
use tower::util::option_layer;
use tower::{ServiceBuilder, service_fn};

use crate::adapters::net::{HttpService, call_at_once, step};
use crate::logic::brakes::Brakes;
use crate::logic::contracts::ContractCache;
use crate::logic::failures::{Observer, observe};
use crate::logic::gateway::{ForwardToService, VerifyTokenLayer};
use crate::logic::pdp::{Enforce, Pdp};
use crate::logic::txlog::InwayLayer;
use crate::standards::fsc::{self, Domain, ErrorCode, Refusal, Route};

/// The request path.
pub(crate) fn service(
    observer: Observer,
    verify_token: VerifyTokenLayer,
    contracts: ContractCache,
    log: InwayLayer,
    brakes: Brakes,
    pdp: Option<Arc<Pdp>>,
    services: ForwardToService,
) -> impl HttpService {
    let ask_pdp = pdp.map(|pdp| {
        step(Enforce {
            pdp,
            domain: Domain::Inway,
        })
    });

    let path = ServiceBuilder::new()
        .layer(verify_token)
        .layer(log)
        .layer_fn(move |next| refuse_ended_contracts(contracts.clone(), next))
        .layer_fn(move |next| brakes.clone().before(next))
        .layer(option_layer(ask_pdp))
        .service(services);
    observe(observer, path)
}

/// A token outlives a revocation, so the contract has the last word.
///
/// It comes after the record: the token is authentic, so the log can say who has tried (FSC Logging 3.3.1.1).
fn refuse_ended_contracts<S: HttpService>(
    contracts: ContractCache,
    next: S,
) -> impl HttpService + use<S> {
    // Not a `Step`, which may wait, and so costs each call an allocation.
    let shared = Arc::new((contracts, next));
    service_fn(move |request: Request| {
        let (contracts, next) = &*shared;
        match check_contract(contracts, &request) {
            Ok(()) => call_at_once(next, request).left_future(),
            Err(refusal) => ready(Ok(refusal.respond_as(Domain::Inway))).right_future(),
        }
    })
}

fn check_contract(contracts: &ContractCache, request: &Request) -> Result<(), Refusal> {
    let route = request.extensions().get::<Route>();
    let route = route.expect("the token has been verified");

    let snapshot = contracts.recent();
    let Some((contract, _)) = snapshot.connection(route.grant_hash().as_str()) else {
        if snapshot.has_unreadable_ended_contract(&route.source().outway_peer_id) {
            let message = "the token's contract may be one that has ended, and cannot be read";
            return Err(Refusal::new(ErrorCode::AccessTokenInvalid, message));
        }
        // Another Manager keeps this contract, so its token decides.
        return Ok(());
    };

    let state = contract.state(fsc::now());
    if state.has_ended() {
        let message = format!("the token's contract is {state}");
        return Err(Refusal::new(ErrorCode::AccessTokenInvalid, message));
    }
    Ok(())
}
