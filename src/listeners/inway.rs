//! The Inway: the proxy through which other Peers call this Peer's Services.

use std::sync::Arc;

use axum::extract::Request;
use tower::ServiceBuilder;
use tower::util::option_layer;

use crate::adapters::net::{HttpService, Step, step};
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
        .layer(step(RefuseEndedContract(contracts)))
        .layer_fn(move |next| brakes.clone().before(next))
        .layer(option_layer(ask_pdp))
        .service(services);
    observe(observer, path)
}

/// A token outlives a revocation, so the contract has the last word.
///
/// It comes after the record: the token is authentic, so the log can say who has tried (FSC Logging 3.3.1.1).
#[derive(Clone)]
struct RefuseEndedContract(ContractCache);

impl Step for RefuseEndedContract {
    fn domain(&self) -> Domain {
        Domain::Inway
    }

    async fn apply(&self, request: &mut Request) -> Result<(), Refusal> {
        let route = request.extensions().get::<Route>();
        let route = route.expect("the token has been verified");

        let snapshot = self.0.recent();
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
}
