//! The Peers whose calls are refused for now. Each change is entered in the journal.

use diesel::prelude::{ExpressionMethods, QueryDsl};
use serde::Serialize;
use utoipa::ToSchema;

use super::error::StoreError;
use super::handle::Store;
use super::journal::{Act, Author, Deed, Holding};
use super::raw_column::LossyText;
use super::schema::{routes, suspensions};
use crate::standards::fsc::{self, PeerId, ServiceName};

/// Every process reads them all, several times a second.
pub(crate) const MAX_SUSPENSIONS: i64 = 1000;
/// How the table says "all Services".
const ALL_SERVICES: &str = "";

/// A Peer whose calls are refused until it is resumed.
#[derive(Serialize, ToSchema)]
pub(crate) struct Suspension {
    pub(crate) peer_id: String,
    /// Null for all Services.
    pub(crate) service_name: Option<String>,
    /// In Unix seconds.
    pub(crate) suspended_at: i64,
    pub(crate) suspended_by: String,
    /// It is never sent to the Peer.
    pub(crate) reason: String,
}

impl Store {
    /// By Peer, and then by Service.
    pub(crate) async fn suspensions(&self) -> Result<Vec<Suspension>, StoreError> {
        let query = suspensions::table.order((suspensions::peer_id, suspensions::service_name));
        let rows: Vec<(LossyText, LossyText, i64, LossyText, LossyText)> =
            self.read().await?.load(query).await?;

        let suspensions = rows
            .into_iter()
            .map(|(peer, service, at, by, reason)| Suspension {
                peer_id: peer.0,
                service_name: one_service(service),
                suspended_at: at,
                suspended_by: by.0,
                reason: reason.0,
            });
        Ok(suspensions.collect())
    }

    /// Only each Peer and its Service, if it has one. This waits for no other reader.
    pub(crate) async fn suspended(&self) -> Result<Vec<(String, Option<String>)>, StoreError> {
        let query = suspensions::table.select((suspensions::peer_id, suspensions::service_name));
        let rows: Vec<(LossyText, LossyText)> = self.read_for_cache().await?.load(query).await?;

        let suspended = rows
            .into_iter()
            .map(|(peer, service)| (peer.0, one_service(service)));
        Ok(suspended.collect())
    }

    /// Replaces an earlier suspension of the same. False, with nothing saved, if there would be too many.
    pub(crate) async fn suspend(
        &self,
        peer: &PeerId,
        service: Option<&ServiceName>,
        reason: &str,
        author: Author<'_>,
    ) -> Result<bool, StoreError> {
        let peer = peer.as_str();
        let service = service.map_or(ALL_SERVICES, ServiceName::as_str);
        let delete = diesel::delete(suspensions::table.find((peer.to_owned(), service.to_owned())));
        let insert = diesel::insert_into(suspensions::table).values((
            suspensions::peer_id.eq(peer.to_owned()),
            suspensions::service_name.eq(service.to_owned()),
            suspensions::suspended_at.eq(fsc::now()),
            suspensions::suspended_by.eq(author.actor.to_string()),
            suspensions::reason.eq(reason.to_owned()),
        ));

        let mut writer = self.write_as(author).await?;
        let transaction = &mut writer.transaction;
        let before = Holding::suspension(transaction, peer, service).await?;
        transaction.execute(delete).await?;

        let others: Option<i64> = transaction.first(suspensions::table.count()).await?;
        if others >= Some(MAX_SUSPENSIONS) {
            return Ok(false);
        }
        transaction.execute(insert).await?;

        let after = Holding::suspension(transaction, peer, service).await?;
        let mut deed = Deed::new(Act::Suspend, peer, detail(service, Some(reason)));
        deed.change(before, after);
        writer.note_change(deed).await?;
        writer.transaction.commit().await?;
        Ok(true)
    }

    /// Ends the suspension for one Service, or else every suspension of the Peer. Gives how many have ended.
    pub(crate) async fn resume(
        &self,
        peer: &PeerId,
        only: Option<&ServiceName>,
        reason: Option<&str>,
        author: Author<'_>,
    ) -> Result<usize, StoreError> {
        let peer = peer.as_str();
        let query = suspensions::table
            .filter(suspensions::peer_id.eq(peer.to_owned()))
            .select(suspensions::service_name);

        let mut writer = self.write_as(author).await?;
        let mut services: Vec<String> = writer.transaction.load(query).await?;
        services.retain(|service| only.is_none_or(|only| only.as_str() == service));

        for service in &services {
            let transaction = &mut writer.transaction;
            let row = suspensions::table.find((peer.to_owned(), service.clone()));
            let before = Holding::suspension(transaction, peer, service).await?;
            transaction.execute(diesel::delete(row)).await?;

            let after = Holding::suspension(transaction, peer, service).await?;
            let mut deed = Deed::new(Act::Resume, peer, detail(service, reason));
            deed.change(before, after);
            writer.note(deed).await?;
        }
        writer.transaction.commit().await?;
        Ok(services.len())
    }

    /// Each Peer that our log has as the caller or the delegator of an incoming call, with the Service.
    pub(crate) async fn logged_callers(&self) -> Result<Vec<(String, String)>, StoreError> {
        let query = routes::table.filter(routes::incoming.eq(true)).select((
            routes::outway_peer_id,
            routes::source_delegator_peer_id,
            routes::service_name,
        ));
        let rows: Vec<(LossyText, Option<LossyText>, LossyText)> =
            self.read().await?.load(query.distinct()).await?;

        let mut callers = Vec::new();
        for (caller, delegator, service) in rows {
            callers.extend(delegator.map(|delegator| (delegator.0, service.0.clone())));
            callers.push((caller.0, service.0));
        }
        Ok(callers)
    }
}

fn one_service(LossyText(stored): LossyText) -> Option<String> {
    (stored != ALL_SERVICES).then_some(stored)
}

/// For the journal.
fn detail(service: &str, reason: Option<&str>) -> String {
    let scope = match service {
        ALL_SERVICES => "all Services".to_owned(),
        name => format!("the Service {name}"),
    };
    match reason {
        Some(reason) => format!("{scope}: {reason}"),
        None => scope,
    }
}
