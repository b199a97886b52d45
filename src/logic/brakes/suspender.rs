//! Suspending and resuming a Peer, for the command, the admin API and the console alike.

use serde::Serialize;
use utoipa::ToSchema;

use super::known_callers::KnownCallers;
use crate::adapters::export::{Cell, Column, Listed};
use crate::adapters::store::{Actor, Author, MAX_SUSPENSIONS, Store, StoreError, Suspension};
use crate::logic::audit::reconcile::Reason;
use crate::logic::contracts::ContractCache;
use crate::pki::LocalPeer;
use crate::standards::fsc::{ErrorCode, PeerId, Refusal, ServiceName};
use crate::support::text::{printable, quoted};

pub(crate) struct Suspender {
    pub(crate) store: Store,
    pub(crate) local: LocalPeer,
    pub(crate) contracts: ContractCache,
    /// The Services in the configuration.
    pub(crate) offered: Vec<ServiceName>,
}

#[derive(Serialize, ToSchema)]
pub(crate) struct ListedSuspension {
    #[serde(flatten)]
    pub(crate) suspension: Suspension,
    /// Why its Peer ID or Service may be mistyped.
    pub(crate) warnings: Vec<String>,
}

impl Suspender {
    pub(crate) async fn list(&self) -> Result<Vec<ListedSuspension>, StoreError> {
        let suspensions = self.store.suspensions().await?;
        if suspensions.is_empty() {
            return Ok(Vec::new());
        }

        let contracts = self.contracts.current().await?;
        let known =
            KnownCallers::of(&self.local.id, &self.store, &contracts, &self.offered).await?;

        let listed = suspensions.into_iter().map(|suspension| ListedSuspension {
            warnings: known.doubts_about(&suspension),
            suspension,
        });
        Ok(listed.collect())
    }

    /// For one Service or for all. Gives every suspension that the Peer has now.
    pub(crate) async fn suspend(
        &self,
        peer: &PeerId,
        service: Option<&ServiceName>,
        reason: &Reason,
        actor: &Actor,
    ) -> Result<Vec<ListedSuspension>, Refusal> {
        let service = service.map(|typed| self.as_offered(typed));
        let author = self.author(actor);
        let saved = self.store.suspend(peer, service, reason.as_str(), author);
        if !saved.await? {
            let message = format!(
                "there are {MAX_SUSPENSIONS} suspensions, which is the most; end one first"
            );
            return Err(Refusal::new(ErrorCode::InvalidParameter, message));
        }

        Ok(self.list_of(peer).await?)
    }

    /// Ends the suspension for one Service, or else every suspension of the Peer. Gives those that it still has.
    pub(crate) async fn resume(
        &self,
        peer: &PeerId,
        service: Option<&ServiceName>,
        reason: Option<&Reason>,
        actor: &Actor,
    ) -> Result<Vec<ListedSuspension>, Refusal> {
        let service = service.map(|typed| self.as_offered(typed));
        let author = self.author(actor);
        let reason = reason.map(Reason::as_str);
        let ended = self.store.resume(peer, service, reason, author).await?;

        let remaining = self.list_of(peer).await?;
        if ended > 0 {
            return Ok(remaining);
        }

        let scopes: Vec<_> = remaining.iter().map(ListedSuspension::scope).collect();
        let message = match service {
            Some(service) if !scopes.is_empty() => format!(
                "Peer {peer} has no suspension for just {}; it is suspended for {}",
                quoted(service.as_str()),
                scopes.join(", and for ")
            ),
            _ => format!("Peer {peer} is not suspended"),
        };
        Err(Refusal::new(ErrorCode::NotFound, message))
    }

    /// `Parking` stands for `parking`, unless both are offered.
    fn as_offered<'a>(&'a self, typed: &'a ServiceName) -> &'a ServiceName {
        let is_meant = |name: &&ServiceName| name.as_str().eq_ignore_ascii_case(typed.as_str());
        match Vec::from_iter(self.offered.iter().filter(is_meant))[..] {
            [offered] => offered,
            _ => typed,
        }
    }

    async fn list_of(&self, peer: &PeerId) -> Result<Vec<ListedSuspension>, StoreError> {
        let mut listed = self.list().await?;
        listed.retain(|listed| listed.suspension.peer_id == peer.as_str());
        Ok(listed)
    }

    fn author<'a>(&'a self, actor: &'a Actor) -> Author<'a> {
        let local = &self.local;
        Author { local, actor }
    }
}

impl ListedSuspension {
    /// What it is for, in words.
    pub(crate) fn scope(&self) -> String {
        match &self.suspension.service_name {
            Some(service) => format!("the Service {}", printable(service)),
            None => "all Services".to_owned(),
        }
    }
}

impl Listed for ListedSuspension {
    const NAME: &str = "suspensions";
    const COLUMNS: &[Column] = &[
        Column::new("peer_id", "PEER"),
        Column::new("service_name", "ONLY SERVICE"),
        Column::new("suspended_at_utc", "SINCE"),
        Column::new("suspended_by", "BY"),
        Column::new("reason", "REASON"),
    ];

    fn cells(&self) -> Vec<Cell> {
        let suspension = &self.suspension;
        vec![
            Cell::text(&suspension.peer_id),
            Cell::optional(suspension.service_name.as_ref()),
            Cell::Time(suspension.suspended_at),
            Cell::text(&suspension.suspended_by),
            Cell::text(&suspension.reason),
        ]
    }
}
