//! Contracts and signatures from other Peers. Nothing is stored before all of it has been checked.

use super::checks::check_dates;
use super::negotiator::Negotiator;
use super::verify::{says_the_same, verify_signature};
use crate::adapters::store::{Act, Signature};
use crate::pki::Certificate;
use crate::standards::fsc::contract::{
    Content, Contract, ContractState, Grant, KnownPeer, SignatureType,
};
use crate::standards::fsc::{self, ErrorCode, PeerId, Refusal};

/// A signature that another Peer has sent, with the content that it is for. Only its form has been checked.
pub(crate) struct Received {
    /// As its certificate and `Fsc-Manager-Address` have it.
    pub(crate) sender: KnownPeer,
    /// `None` for a submission.
    pub(crate) target: Option<SignatureTarget>,
    pub(crate) content: Content,
    pub(crate) signature: String,
}

/// What the path of the request says about a signature.
pub(crate) struct SignatureTarget {
    /// The hash of the contract's content.
    pub(crate) hash: String,
    pub(crate) kind: SignatureType,
}

impl Negotiator {
    pub(crate) async fn receive(&self, received: Received) -> Result<(), Refusal> {
        let sender = &received.sender;
        let content = &received.content;
        let kind = received.kind_of_signature_on(content)?;
        self.check_parties(content, &sender.id)?;

        // A signature can overtake the submission, when three Peers sign. So it too may bring a new contract.
        let snapshot = self.cache.current().await?;
        if snapshot.contract(&content.hash).is_none() {
            check_dates(content)?;
            self.check_quota(&snapshot, &sender.id)?;
            self.check_terms(&snapshot, content, received.submitter())?;
        }
        let chain =
            verify_signature(&self.client, &received.signature, content, kind, sender).await?;

        self.remember_peer(sender).await?;
        self.store.remember_signer(&chain).await?;

        // To sign the same again with the same certificate adds nothing, and must not fill the journal.
        let stored = self
            .store
            .signature(&content.hash, kind, &sender.id)
            .await?;
        let certificate = Certificate::from_der(&chain[0]).ok();
        let repeated = stored
            .filter(|jws| certificate.is_some_and(|one| says_the_same(jws, content, kind, &one)));
        let signature = Signature {
            kind,
            signer: sender.id.clone(),
            jws: repeated.unwrap_or_else(|| received.signature.clone()),
        };
        self.store_within_quota(content, &[signature], &sender.id, Act::Receive)
            .await?;

        self.answer_without_operator(content, kind).await
    }

    async fn answer_without_operator(
        &self,
        content: &Content,
        received: SignatureType,
    ) -> Result<(), Refusal> {
        let snapshot = self.cache.current().await?;

        if let Some(contract) = snapshot.contract(&content.hash)
            && let Some(answer) = self.automatic_answer(contract, received)
        {
            let act = match answer {
                SignatureType::Accept => Act::Accept,
                SignatureType::Reject | SignatureType::Revoke => Act::Renew,
            };
            self.sign_and_send(content, answer, act).await?;
        }
        Ok(())
    }

    fn automatic_answer(
        &self,
        contract: &Contract,
        received: SignatureType,
    ) -> Option<SignatureType> {
        match self.our_ending(contract) {
            // A Peer that accepts what we have ended has not heard of that, so it is told again.
            Some(ending) if received == SignatureType::Accept => Some(ending),
            None if self.accepts_as_directory(contract) => Some(SignatureType::Accept),
            _ => None,
        }
    }

    /// The signature with which we have ended a contract, if we have.
    pub(super) fn our_ending(&self, contract: &Contract) -> Option<SignatureType> {
        [SignatureType::Revoke, SignatureType::Reject]
            .into_iter()
            .find(|&ending| contract.signatures.get(ending, self.own_id()).is_some())
    }

    /// A Directory accepts a publication that asks nothing else of it, such as to believe in a delegator.
    pub(super) fn accepts_as_directory(&self, contract: &Contract) -> bool {
        if !self.role().is_directory || !self.role().accepts_publications {
            return false;
        }

        let own = self.own_id();
        let awaits_our_answer = contract.state(fsc::now()) == ContractState::Proposed
            && !contract.signatures.has_any_of(own);
        let mut grants = contract.content.grants.iter();

        awaits_our_answer && grants.all(|grant| asks_only_for_a_listing(grant, own))
    }
}

impl Received {
    /// The type that the signature must have. A submission comes with its sender's acceptance.
    fn kind_of_signature_on(&self, content: &Content) -> Result<SignatureType, Refusal> {
        let Some(target) = &self.target else {
            return Ok(SignatureType::Accept);
        };

        if target.hash != content.hash {
            let message = format!(
                "the hash in the path is not that of the content, which is {}",
                content.hash
            );
            return Err(content.refuse_other_hash(ErrorCode::UrlPathContentHashMismatch, message));
        }
        Ok(target.kind)
    }

    /// The sender, if it submits the contract and does not merely sign it.
    fn submitter(&self) -> Option<&PeerId> {
        match self.target {
            None => Some(&self.sender.id),
            Some(_) => None,
        }
    }
}

/// Whether `directory` is in the grant only as the Directory that lists somebody else's Service.
fn asks_only_for_a_listing(grant: &Grant, directory: &PeerId) -> bool {
    let Grant::Publication(publication) = grant else {
        return false;
    };

    publication.directory == *directory
        && !grant.claims_unsigned_delegator()
        && publication.provider.service_peer_id != *directory
        && publication.provider.delegator_peer_id.as_ref() != Some(directory)
}
