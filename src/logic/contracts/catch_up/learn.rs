//! Takes over, from a contract in another Peer's list, the signatures that we lack.
//!
//! A list is believed no more than a submission: each signature is verified, and a contract that we never signed must
//! be one that the lister could submit now.

use super::signer_keys::SignerKeys;
use crate::adapters::peer_client::ListedContract;
use crate::adapters::store::{Act, Actor, NewSignatures, Partner, Signature};
use crate::logic::contracts::checks::{MAX_SIGNED_BYTES, check_dates, invalid_contract, may_ask};
use crate::logic::contracts::negotiator::Negotiator;
use crate::logic::contracts::snapshot::ContractSnapshot;
use crate::logic::contracts::verify::is_renewal_of;
use crate::standards::fsc::contract::{Content, Contract, SignatureType};
use crate::standards::fsc::{PeerId, Refusal};

/// The signatures that we lack, after each has been looked at.
#[derive(Default)]
struct Sifted {
    verified: Vec<Signature>,
    /// Why one was not verified.
    failure: Option<Refusal>,
}

impl Negotiator {
    /// An error says what was left, and why. Other signatures on the contract may have been stored.
    pub(super) async fn learn(
        &self,
        snapshot: &ContractSnapshot,
        listed: &ListedContract,
        keys: &mut SignerKeys<'_>,
    ) -> Result<(), Refusal> {
        let content = &listed.content;
        let lister = keys.lister();
        if self.check_parties(content, lister).is_err() {
            return Ok(());
        }

        let known = snapshot.contract(&content.hash);
        let missing = missing_signatures(listed, known, self.own_id());
        if missing.is_empty() {
            return Ok(());
        }

        // Nothing is missed with a contract that we never signed, and would refuse.
        let claims_ours = has_one_of(&missing, self.own_id());
        if known.is_none()
            && !claims_ours
            && self.check_submission(snapshot, content, lister).is_err()
        {
            return Ok(());
        }

        let Sifted { verified, failure } = sift(content, missing, keys).await;
        let stored = match known {
            _ if verified.is_empty() => Ok(()),
            Some(_) => self.take_over(content, &verified, lister, lister).await,
            None => {
                self.take_over_new(snapshot, content, &verified, lister)
                    .await
            }
        };

        match failure {
            Some(failure) => Err(failure),
            None => stored,
        }
    }

    fn check_submission(
        &self,
        snapshot: &ContractSnapshot,
        content: &Content,
        submitter: &PeerId,
    ) -> Result<(), Refusal> {
        check_dates(content)?;
        self.check_terms(snapshot, content, Some(submitter))
    }

    async fn take_over_new(
        &self,
        snapshot: &ContractSnapshot,
        content: &Content,
        verified: &[Signature],
        lister: &PeerId,
    ) -> Result<(), Refusal> {
        let own = self.own_id();

        // Our own signature proves that we have admitted it before, whatever has expired or changed since.
        if has_one_of(verified, own) {
            let we_asked = content.grants.iter().all(|grant| may_ask(grant, own));
            let sender = if we_asked { own } else { lister };
            self.take_over(content, verified, sender, lister).await?;
        } else {
            if !has_one_of(verified, lister) {
                let message = format!("Peer {lister} lists it, and has not signed it");
                return Err(invalid_contract(message));
            }
            self.check_submission(snapshot, content, lister)?;
            self.store_within_quota(content, verified, lister, Act::Learn)
                .await?;
            self.after_learning(content, verified).await?;
        }

        // Its other Peers may hold more, and may be new to us.
        for id in content.peers.iter().filter(|id| *id != own) {
            let known = self.store.partner(id).await?;
            let mut partner = known.unwrap_or_else(|| Partner::new(id.clone()));
            if !partner.has_dealings {
                partner.has_dealings = true;
                self.store.enlist_partner(&partner).await?;
            }
        }
        Ok(())
    }

    /// In one commit, so that a contract is never valid for a moment before its revocation is there too.
    async fn take_over(
        &self,
        content: &Content,
        verified: &[Signature],
        sender: &PeerId,
        lister: &PeerId,
    ) -> Result<(), Refusal> {
        let actor = Actor::Peer(lister.to_string());
        let new = NewSignatures {
            content,
            signatures: verified,
            sender,
            ceiling: None,
            act: Act::Learn,
            author: self.author(&actor),
        };
        self.store_signatures(&new, &[], 0).await?;
        self.after_learning(content, verified).await
    }

    async fn after_learning(&self, content: &Content, learnt: &[Signature]) -> Result<(), Refusal> {
        for Signature { kind, signer, .. } in learnt {
            tracing::info!(
                contract = content.hash,
                "learnt the {kind} of Peer {signer} from a partner's list"
            );
        }

        if self.role().is_directory {
            let snapshot = self.cache.current().await?;
            let contract = snapshot.contract(&content.hash);
            if contract.is_some_and(|contract| self.accepts_as_directory(contract)) {
                self.sign_and_send(content, SignatureType::Accept, Act::Accept)
                    .await?;
            }
        }
        Ok(())
    }
}

/// Only those of the contract's own Peers. One that we have gives way only to another Peer's renewed acceptance.
fn missing_signatures(
    listed: &ListedContract,
    known: Option<&Contract>,
    own: &PeerId,
) -> Vec<Signature> {
    let mut missing = Vec::new();

    for kind in SignatureType::ALL {
        for signer in &listed.content.peers {
            let Some(jws) = listed.signatures.get(kind, signer) else {
                continue;
            };
            let stored = known.and_then(|ours| ours.signatures.get(kind, signer));
            let may_be_renewed = kind == SignatureType::Accept && signer != own;

            if stored.is_none_or(|stored| may_be_renewed && is_renewal_of(jws, stored)) {
                missing.push(Signature {
                    kind,
                    signer: signer.clone(),
                    jws: jws.to_owned(),
                });
            }
        }
    }
    missing
}

async fn sift(content: &Content, missing: Vec<Signature>, keys: &mut SignerKeys<'_>) -> Sifted {
    let mut sifted = Sifted::default();
    let mut has_doubtful_ending = false;

    for signature in missing {
        let outcome = if content.as_json().len() + signature.jws.len() > MAX_SIGNED_BYTES {
            let message = format!("with the content it exceeds {MAX_SIGNED_BYTES} bytes");
            Err(invalid_contract(message))
        } else {
            keys.verify(content, &signature).await
        };

        match outcome {
            Ok(()) => sifted.verified.push(signature),
            Err(refusal) => {
                let Signature { kind, signer, .. } = signature;
                let message = format!("the {kind} of Peer {signer} is not taken over: {refusal}");
                sifted.failure = Some(Refusal::new(refusal.code(), message));
                has_doubtful_ending |= kind != SignatureType::Accept;
            }
        }
    }

    // The acceptances alone could make a contract valid that has in truth been ended.
    let is_acceptance = |signature: &Signature| signature.kind == SignatureType::Accept;
    if has_doubtful_ending && sifted.verified.iter().all(is_acceptance) {
        sifted.verified.clear();
    }
    sifted
}

fn has_one_of(signatures: &[Signature], peer: &PeerId) -> bool {
    signatures.iter().any(|one| one.signer == *peer)
}
