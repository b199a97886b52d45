//! What the steps of a gateway find out about a call, for whoever observes it from outside.

use std::sync::{Arc, OnceLock};

use http::Extensions;

use crate::standards::fsc::{GrantHash, PeerId, Route, TransactionId};

/// An observer shares these through the request's extensions, because a call that is cut off gives no response.
#[derive(Default)]
pub(crate) struct CallNotes {
    /// The grant that an Outway has picked, and its provider.
    pub(crate) grant: OnceLock<(GrantHash, PeerId)>,
    /// From the access token.
    pub(crate) route: OnceLock<Route>,
    pub(crate) transaction_id: OnceLock<TransactionId>,
}

impl CallNotes {
    pub(crate) fn note_grant(extensions: &Extensions, hash: &GrantHash, provider: &PeerId) {
        if let Some(notes) = extensions.get::<Arc<Self>>() {
            notes.grant.get_or_init(|| (hash.clone(), provider.clone()));
        }
    }

    pub(crate) fn note_route(extensions: &Extensions, route: &Route) {
        if let Some(notes) = extensions.get::<Arc<Self>>() {
            notes.route.get_or_init(|| route.clone());
        }
    }

    pub(crate) fn note_transaction_id(extensions: &Extensions, id: TransactionId) {
        if let Some(notes) = extensions.get::<Arc<Self>>() {
            notes.transaction_id.get_or_init(|| id);
        }
    }
}
