//! Sends a Peer those of our signatures that its list lacks, as after a restore of its own.

use std::collections::HashMap;

use super::signer_keys::SignerKeys;
use crate::adapters::peer_client::ContractPage;
use crate::adapters::store::{Act, Signature};
use crate::logic::contracts::negotiator::Negotiator;
use crate::logic::contracts::snapshot::ContractSnapshot;
use crate::pki::Jws;
use crate::standards::fsc::contract::{Contract, SignatureType};
use crate::standards::fsc::{self, PeerId, Refusal};
use crate::support::other_clocks::agrees_with_ours;

/// Those of our contracts that a Peer lists, by their hash, each with the types of our signatures on it.
#[derive(Default)]
pub(super) struct Held(HashMap<String, Vec<SignatureType>>);

impl Held {
    pub(super) fn note(&mut self, ours: &ContractSnapshot, page: &ContractPage, own: &PeerId) {
        for listed in page.contracts.iter().flatten() {
            let hash = &listed.content.hash;

            if ours.contract(hash).is_some() {
                let mut kinds = SignatureType::ALL.to_vec();
                kinds.retain(|&kind| listed.signatures.get(kind, own).is_some());
                self.0.insert(hash.clone(), kinds);
            }
        }
    }

    pub(super) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// The types of our signatures that `partner` needs, and does not hold.
    fn lacks(&self, contract: &Contract, own: &PeerId, partner: &PeerId) -> Vec<SignatureType> {
        let held = self.0.get(&contract.content.hash);
        let has_ended = contract.state(fsc::now()).has_ended();

        // It never took this contract, and we have given up on it.
        if has_ended && held.is_none() && !contract.signatures.has_any_of(partner) {
            return Vec::new();
        }

        let mut kinds = SignatureType::ALL.to_vec();
        kinds.retain(|&kind| contract.signatures.get(kind, own).is_some());
        kinds.retain(|kind| !held.is_some_and(|held| held.contains(kind)));
        // That could make it valid again over there.
        kinds.retain(|&kind| !(has_ended && kind == SignatureType::Accept));
        kinds
    }
}

impl Negotiator {
    /// Gives what could not be sent. `their_time` is the partner's clock, if it has shown that.
    pub(super) async fn resend(
        &self,
        held: &Held,
        keys: &mut SignerKeys<'_>,
        their_time: Option<i64>,
    ) -> Result<Vec<String>, Refusal> {
        let partner = keys.lister();
        let snapshot = self.cache.current().await?;
        self.drop_expired_deliveries(&snapshot, partner, their_time)
            .await?;

        let mut problems = Vec::new();
        for contract in snapshot.contracts() {
            let content = &contract.content;
            if !content.peers.contains(partner) || content.not_after <= fsc::now() {
                continue;
            }

            for kind in held.lacks(contract, self.own_id(), partner) {
                if let Err(refusal) = self.send_again(contract, kind, keys, their_time).await {
                    let hash = &content.hash;
                    problems.push(format!("it lacks our {kind} of {hash}: {refusal}"));
                }
            }
        }
        Ok(problems)
    }

    async fn send_again(
        &self,
        contract: &Contract,
        kind: SignatureType,
        keys: &mut SignerKeys<'_>,
        their_time: Option<i64>,
    ) -> Result<(), Refusal> {
        let content = &contract.content;
        let own = self.own_id();
        let jws = contract.signatures.get(kind, own).unwrap_or_default();

        let credential = self.client.local().credential.get();
        let current = &credential.certificate().thumbprint;
        let is_current = Jws::parse(jws).is_ok_and(|jws| jws.thumbprint() == current);

        if is_current || their_time.is_some_and(|time| !agrees_with_ours(time)) {
            self.store
                .queue_unless_queued(&content.hash, kind, keys.lister(), fsc::now())
                .await?;
            self.outbox_filled.notify_one();
            return Ok(());
        }

        // A signature is refused on arrival once its certificate has expired, so we make it anew. The old one must be
        // real, or a row in the database could have us accept a contract.
        if kind == SignatureType::Accept {
            let earlier = Signature {
                kind,
                signer: own.clone(),
                jws: jws.to_owned(),
            };
            keys.verify(content, &earlier).await?;
            self.check_may_renew(content, jws).await?;
        }
        self.sign_and_send(content, kind, Act::Renew).await
    }
}
