//! A contract as its operator reads it.

use std::cmp::Reverse;

use serde::Serialize;
use utoipa::ToSchema;

use super::negotiator::Negotiator;
use super::our_signatures::OurSignature;
use super::snapshot::{ContractSnapshot, bare_hash};
use crate::adapters::export::{Cell, Column, Listed};
use crate::adapters::store::Delivery;
use crate::standards::fsc::contract::{Contract, ContractState, Grant, GrantType};
use crate::standards::fsc::{self, PeerId, Refusal};

#[derive(Serialize, ToSchema)]
#[schema(as = ContractSummary)]
pub(crate) struct Summary {
    pub(crate) hash: String,
    pub(crate) state: ContractState,
    /// The Peers that have yet to accept it.
    #[schema(value_type = Vec<String>)]
    pub(crate) waiting_for: Vec<PeerId>,
    pub(crate) grants: Vec<GrantSummary>,
    pub(crate) undelivered: Vec<Delivery>,
    /// Only where one contract is asked for.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) signed_for_us: Option<Vec<OurSignature>>,
    #[serde(flatten)]
    pub(crate) contract: Contract,
}

#[derive(Serialize, ToSchema)]
pub(crate) struct GrantSummary {
    pub(crate) hash: String,
    r#type: GrantType,
    /// In plain words.
    pub(crate) description: String,
}

impl Negotiator {
    /// The newest first.
    pub(crate) async fn summaries(&self) -> Result<Vec<Summary>, Refusal> {
        let snapshot = self.cache.current().await?;
        let outbox = self.store.deliveries().await?;

        let mut summaries: Vec<_> = snapshot
            .contracts()
            .map(|contract| Summary::new(&snapshot, contract, &outbox))
            .collect();
        summaries.sort_by_key(|summary| {
            let content = &summary.contract.content;
            Reverse((content.created_at, content.iv))
        });
        Ok(summaries)
    }

    /// Of the one contract whose hash, or that of a grant in it, starts with `prefix`.
    pub(crate) async fn summary(&self, prefix: &str) -> Result<Summary, Refusal> {
        let snapshot = self.cache.current().await?;
        let outbox = self.store.deliveries().await?;

        let contract = snapshot.find_by_prefix(prefix)?;
        Ok(Summary {
            signed_for_us: Some(self.our_signatures(contract).await?),
            ..Summary::new(&snapshot, contract, &outbox)
        })
    }
}

impl Summary {
    fn new(snapshot: &ContractSnapshot, contract: &Contract, outbox: &[Delivery]) -> Self {
        let hash = contract.content.hash.clone();
        let state = contract.state(fsc::now());

        let waiting_for = if state.has_ended() {
            Vec::new()
        } else {
            contract.waiting_for().cloned().collect()
        };

        let mut grants = Vec::new();
        for grant in &contract.content.grants {
            grants.push(GrantSummary {
                hash: grant.hash().to_string(),
                r#type: grant.kind(),
                description: describe_grant(snapshot, grant),
            });
        }

        let undelivered = outbox
            .iter()
            .filter(|delivery| delivery.hash == hash && !snapshot.has_expired(&hash))
            .cloned()
            .collect();

        Self {
            hash,
            state,
            waiting_for,
            grants,
            undelivered,
            signed_for_us: None,
            contract: contract.clone(),
        }
    }
}

fn describe_grant(snapshot: &ContractSnapshot, grant: &Grant) -> String {
    let (destination, service) = grant.service();
    let provider = describe_party(
        snapshot,
        &destination.service_peer_id,
        destination.delegator_peer_id.as_ref(),
    );

    match grant {
        Grant::Connection(connection) => {
            let source = connection.route.source();
            let delegator = source.delegator_peer_id.as_ref();
            let caller = describe_party(snapshot, &source.outway_peer_id, delegator);
            format!("{caller} may call {service} at {provider}")
        }
        Grant::Publication(publication) => {
            let directory = describe_peer(snapshot, &publication.directory);
            format!("{provider} publishes {service} in {directory}")
        }
    }
}

fn describe_party(snapshot: &ContractSnapshot, id: &PeerId, delegator: Option<&PeerId>) -> String {
    let peer = describe_peer(snapshot, id);
    match delegator {
        Some(delegator) => format!("{peer} on behalf of {}", describe_peer(snapshot, delegator)),
        None => peer,
    }
}

/// Names are not unique, so each has its ID beside it.
fn describe_peer(snapshot: &ContractSnapshot, id: &PeerId) -> String {
    match snapshot.peer(id) {
        Some(peer) => format!("{} ({id})", peer.name),
        None => id.to_string(),
    }
}

impl Listed for Summary {
    const NAME: &str = "contracts";
    const COLUMNS: &[Column] = &[
        Column::new("hash", "CONTRACT"),
        Column::new("state", "STATE"),
        Column::new("not_after_utc", "UNTIL"),
        Column::new("waiting_for", "WAITING FOR"),
        Column::new("undelivered_to", "NOT DELIVERED TO"),
        Column::new("grants", "GRANTS"),
    ];

    fn cells(&self) -> Vec<Cell> {
        let waiting_for: Vec<_> = self.waiting_for.iter().map(PeerId::as_str).collect();
        let undelivered_to: Vec<_> = self
            .undelivered
            .iter()
            .map(|delivery| delivery.peer_id.as_str())
            .collect();
        let grants: Vec<_> = self
            .grants
            .iter()
            .map(|grant| grant.description.as_str())
            .collect();

        vec![
            // Without the `$1$1$` that all share, and that a shell would expand.
            Cell::Hash(bare_hash(&self.hash).to_owned()),
            Cell::text(self.state),
            Cell::Time(self.contract.content.not_after),
            Cell::text(waiting_for.join(", ")),
            Cell::text(undelivered_to.join(", ")),
            Cell::text(grants.join("; ")),
        ]
    }
}
