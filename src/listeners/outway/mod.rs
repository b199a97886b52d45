//! The Outway: the proxy through which this Peer's clients call other Peers' Services.

mod alias;
mod grants;
mod pick_grant;
mod tokens;

use std::sync::Arc;

pub(crate) use alias::Alias;
pub(crate) use grants::{AliasTarget, Grants};
pub(crate) use tokens::Tokens;
use tower::ServiceBuilder;
use tower::util::option_layer;

use crate::adapters::net::{HttpService, step};
use crate::logic::gateway::{AttachTokenLayer, ForwardToInway};
use crate::logic::pdp::{Enforce, Pdp};
use crate::logic::txlog::OutwayLayer;
use crate::standards::fsc::Domain;

/// The request path.
pub(crate) fn service(grants: Grants, log: OutwayLayer, pdp: Option<Arc<Pdp>>) -> impl HttpService {
    let ask_pdp = pdp.map(|pdp| {
        step(Enforce {
            pdp,
            domain: Domain::Outway,
        })
    });

    let with_grant = ServiceBuilder::new()
        .layer(AttachTokenLayer::new())
        .layer(log.gate(option_layer(ask_pdp)))
        .service(ForwardToInway::new());
    pick_grant::before(grants, with_grant)
}
