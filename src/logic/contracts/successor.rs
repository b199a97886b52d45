//! Renewing a contract: proposing another that says the same, for a later period.

use serde::Deserialize;
use serde_json::Value;
use utoipa::ToSchema;

use super::checks::{invalid_contract, may_ask};
use super::negotiator::Negotiator;
use super::propose::end_of_period;
use super::snapshot::{ContractSnapshot, bare_hash};
use super::summary::Summary;
use crate::standards::fsc::contract::{Content, Contract};
use crate::standards::fsc::{self, ErrorCode, Refusal};

const KEY_OF_OUTWAY: &str = "/data/outway/identification/public_key_thumbprint";

/// How a successor differs from the contract that it follows.
#[derive(Default, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct RenewalRequest {
    /// Such as `90d` or `3y`, from now. By default as long as the old contract.
    pub(crate) valid_for: Option<String>,
}

impl Negotiator {
    /// Proposes the successor of the contract whose hash starts with `prefix`. The old one runs on.
    pub(crate) async fn renew(
        &self,
        prefix: &str,
        request: RenewalRequest,
    ) -> Result<Summary, Refusal> {
        let snapshot = self.cache.current().await?;
        let contract = snapshot.find_by_prefix(prefix)?;
        let old = &contract.content;
        if !self.may_renew(contract) {
            let message = "only the Peer that asks for a contract's grants, or its delegator, can renew it; \
                 ask that Peer, and accept its request";
            return Err(invalid_contract(message.into()));
        }

        let now = fsc::now();
        let not_after = match &request.valid_for {
            Some(period) => end_of_period(Some(period))?,
            None => now.saturating_add(old.not_after - old.not_before),
        };
        let grants = self.grants_with_current_key(old).await?;
        let successor = old.successor(grants, now, not_after)?;

        refuse_second_successor(&snapshot, old, &successor)?;
        self.propose(successor).await
    }

    /// FSC lets only the asking side submit a grant.
    pub(crate) fn may_renew(&self, contract: &Contract) -> bool {
        let mut grants = contract.content.grants.iter();
        grants.all(|grant| may_ask(grant, self.own_id()))
    }

    /// A grant for a key that this Peer has replaced would be of no use. Any other key may be another Outway's.
    async fn grants_with_current_key(&self, old: &Content) -> Result<Vec<Value>, Refusal> {
        let credential = self.client.local().credential.get();
        let current = &credential.certificate().public_key_thumbprint;
        let chains = self.store.certificates().await?;
        let was_ours = |key: &str| {
            let mut own_keys = chains.iter().map(|chain| &chain[0].public_key_thumbprint);
            key != current && own_keys.any(|own| own.eq_ignore_ascii_case(key))
        };

        let mut grants = old.grants_as_json();
        for grant in &mut grants {
            if let Some(Value::String(key)) = grant.pointer_mut(KEY_OF_OUTWAY)
                && was_ours(key)
            {
                key.clone_from(current);
            }
        }
        Ok(grants)
    }
}

/// So that a second click, or a script that runs each night, does not pile up requests at the other Peer.
fn refuse_second_successor(
    snapshot: &ContractSnapshot,
    old: &Content,
    successor: &Content,
) -> Result<(), Refusal> {
    let now = fsc::now();
    let grants = successor.grants_as_json();

    let earlier = snapshot.contracts().find(|other| {
        other.content.not_after > old.not_after
            && other.content.peers == old.peers
            && !other.state(now).has_ended()
            && other.content.grants_as_json() == grants
    });
    let Some(earlier) = earlier else {
        return Ok(());
    };

    let message = format!(
        "it has a successor already, which is {}: {}",
        earlier.state(now),
        bare_hash(&earlier.content.hash)
    );
    Err(Refusal::new(ErrorCode::ContractStateConflict, message))
}
