//! The connection grants that the Manager issues tokens for.

use diesel::prelude::{ExpressionMethods, QueryDsl};

use super::schema::connection_grants as grants;
use super::{Store, StoreError};
use crate::fsc::{Destination, GrantHash, PeerId, Route, Source};

/// Leave for one Outway to call one Service.
pub(crate) struct ConnectionGrant {
    pub(crate) route: Route,
    /// Lower-case hexadecimal SHA-256 of the Outway's public key.
    pub(crate) public_key_thumbprint: String,
}

type Row = (String, String, String, Option<String>, String, Option<String>, String);

impl Store {
    pub(crate) async fn add_connection_grant(&self, grant: ConnectionGrant) -> Result<(), StoreError> {
        let (route, text) = (&grant.route, |id: &Option<PeerId>| id.as_ref().map(PeerId::to_string));
        let row = (
            grants::grant_hash.eq(route.grant_hash().to_string()),
            grants::service_name.eq(route.service_name().to_string()),
            grants::outway_peer_id.eq(route.source().outway_peer_id.to_string()),
            grants::source_delegator_peer_id.eq(text(&route.source().delegator_peer_id)),
            grants::service_peer_id.eq(route.destination().service_peer_id.to_string()),
            grants::destination_delegator_peer_id.eq(text(&route.destination().delegator_peer_id)),
            grants::public_key_thumbprint.eq(grant.public_key_thumbprint),
        );
        let mut session = self.write().await?;
        session.execute(diesel::insert_into(grants::table).values(row)).await?;
        session.commit().await
    }

    pub(crate) async fn connection_grant(&self, hash: &GrantHash) -> Result<Option<ConnectionGrant>, StoreError> {
        let row: Option<Row> = self.read().await?.first(grants::table.find(hash.to_string())).await?;
        let Some((_, service, outway, principal, provider, publisher, public_key_thumbprint)) = row else {
            return Ok(None);
        };
        let optional = |id: Option<String>| id.map(|id| id.parse()).transpose();
        let source = Source::new(outway.parse()?, optional(principal)?);
        let destination = Destination::new(provider.parse()?, optional(publisher)?);
        let route = Route::new(hash.clone(), service.parse()?, source, destination, None);
        Ok(Some(ConnectionGrant { route, public_key_thumbprint }))
    }
}
