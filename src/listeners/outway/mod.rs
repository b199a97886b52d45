//! The Outway: the proxy through which this Peer's clients call other Peers' Services.

mod alias;
mod client_summary;
mod clients;
mod grants;
mod permissions;
mod pick_grant;
mod tokens;

use std::sync::Arc;

pub(crate) use alias::{Alias, AliasTarget};
use axum::extract::Request;
pub(crate) use client_summary::{Allowed, ClientSummary};
pub(crate) use clients::{Clients, Proof};
pub(crate) use grants::Grants;
pub(crate) use permissions::{AllowEntry, Permission};
pub(crate) use tokens::Tokens;
use tower::ServiceBuilder;
use tower::util::option_layer;

use crate::adapters::net::{HttpService, step};
use crate::logic::failures::{Observer, observe};
use crate::logic::gateway::{AttachTokenLayer, ForwardToInway};
use crate::logic::pdp::{Enforce, Pdp};
use crate::logic::txlog::OutwayLayer;
use crate::standards::fsc::Domain;

/// The request path.
pub(crate) fn service(
    clients: Arc<Clients>,
    observer: Observer,
    grants: Grants,
    log: OutwayLayer,
    pdp: Option<Arc<Pdp>>,
) -> impl HttpService {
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
    let identified = pick_grant::before(grants, clients.clone(), with_grant);

    ServiceBuilder::new()
        .map_request(move |mut request: Request| {
            clients.identify(&mut request);
            request
        })
        .service(observe(observer, identified))
}
