//! This Peer's own signatures: accept, reject and revoke.

use super::negotiator::Negotiator;
use super::our_signatures;
use super::outbox::LEASE_SECONDS;
use super::summary::Summary;
use super::verify::{says_the_same, unverifiable};
use crate::adapters::store::{Act, NewSignatures, Signature};
use crate::pki::Jws;
use crate::standards::fsc::contract::{Content, Contract, SignaturePayload, SignatureType};
use crate::standards::fsc::{self, ErrorCode, PeerId, Refusal};

impl Negotiator {
    /// Signs the contract whose hash starts with `prefix`, for the operator.
    ///
    /// Signing again is allowed, and sends the new signature.
    pub(crate) async fn sign(&self, prefix: &str, kind: SignatureType) -> Result<Summary, Refusal> {
        let snapshot = self.cache.current().await?;
        let contract = snapshot.find_by_prefix(prefix)?;
        self.check_may_sign(contract, kind)?;
        if kind == SignatureType::Accept && !contract.signatures.has_any_of(self.own_id()) {
            self.check_tokens_possible(&snapshot, &contract.content)?;
        }

        let act = match kind {
            SignatureType::Accept => Act::Accept,
            SignatureType::Reject => Act::Reject,
            SignatureType::Revoke => Act::Revoke,
        };
        self.sign_and_claim(&contract.content, kind, act).await?;
        if kind == SignatureType::Revoke {
            self.give_up_on_refusers(contract).await?;
        }
        self.deliver_now(&contract.content, kind).await
    }

    fn check_may_sign(&self, contract: &Contract, kind: SignatureType) -> Result<(), Refusal> {
        let state = contract.state(fsc::now());
        let own = self.own_id();
        let we_accepted = contract
            .signatures
            .get(SignatureType::Accept, own)
            .is_some();

        let objection = match kind {
            SignatureType::Accept if state.has_ended() => format!("it is {state}"),
            SignatureType::Reject if we_accepted => "we have accepted it; revoke it".into(),
            SignatureType::Revoke if !we_accepted => "we have not accepted it; reject it".into(),
            _ => return Ok(()),
        };
        let message = format!("cannot {kind} this contract: {objection}");
        Err(Refusal::new(ErrorCode::ContractStateConflict, message))
    }

    /// Signs, and keeps the first attempt at delivery for [`Self::deliver_now`].
    pub(super) async fn sign_and_claim(
        &self,
        content: &Content,
        kind: SignatureType,
        act: Act,
    ) -> Result<(), Refusal> {
        let signed_at = if kind == SignatureType::Accept {
            self.check_clock(content).await?;
            fsc::now()
        } else {
            self.time_of_ending(content).await
        };

        let end_of_lease = fsc::now() + LEASE_SECONDS;
        self.sign_and_queue(content, kind, act, signed_at, end_of_lease)
            .await
    }

    /// Signs, and leaves the delivery to the job that empties the outbox.
    pub(super) async fn sign_and_send(
        &self,
        content: &Content,
        kind: SignatureType,
        act: Act,
    ) -> Result<(), Refusal> {
        let now = fsc::now();
        self.sign_and_queue(content, kind, act, now, now).await?;
        self.outbox_filled.notify_one();
        Ok(())
    }

    /// Makes the first attempt at once, so that the operator sees how it went.
    pub(super) async fn deliver_now(
        &self,
        content: &Content,
        kind: SignatureType,
    ) -> Result<Summary, Refusal> {
        let mut deliveries = self.store.deliveries().await?;
        deliveries.retain(|delivery| delivery.hash == content.hash && delivery.signature == kind);

        self.deliver(deliveries).await?;
        self.summary(&content.hash).await
    }

    /// Stores our signature, and puts it in the outbox for the other Peers, to be sent from `due` on.
    async fn sign_and_queue(
        &self,
        content: &Content,
        kind: SignatureType,
        act: Act,
        signed_at: i64,
        due: i64,
    ) -> Result<(), Refusal> {
        let recipients = self.other_peers(content);
        self.sign_for(&recipients, content, kind, act, signed_at, due)
            .await
    }

    /// Our acceptance `jws` passes to another key only if the journal shows that we placed it.
    ///
    /// One that was only learnt from another Peer may have been made by whoever had our old key.
    pub(super) async fn check_may_renew(
        &self,
        content: &Content,
        jws: &str,
    ) -> Result<(), Refusal> {
        let credential = self.client.local().credential.get();
        let has_same_key =
            Jws::parse(jws).is_ok_and(|jws| jws.verify(credential.certificate()).is_ok());

        if has_same_key || self.journal.our_acceptance(&content.hash).await?.is_some() {
            return Ok(());
        }
        Err(unverifiable(
            "it was made with another key, and the journal does not show that we placed it",
        ))
    }

    pub(super) fn other_peers(&self, content: &Content) -> Vec<PeerId> {
        let others = content.peers.iter().filter(|peer| *peer != self.own_id());
        others.cloned().collect()
    }

    /// Stores our signature, and puts it in the outbox for these `recipients` alone.
    pub(super) async fn sign_for(
        &self,
        recipients: &[PeerId],
        content: &Content,
        kind: SignatureType,
        act: Act,
        signed_at: i64,
        due: i64,
    ) -> Result<(), Refusal> {
        let payload = SignaturePayload {
            contract_content_hash: content.hash.clone(),
            r#type: kind,
            // Whatever our clock says, no contract is signed before it exists.
            signed_at: signed_at.max(content.created_at),
        };
        let credential = self.client.local().credential.get();
        let own = self.own_id();
        let stored = self.store.signature(&content.hash, kind, own).await?;

        // Another Peer can make us repeat ourselves at will, and that must not fill the journal.
        // One from a clock that was ahead is made anew, for the other Peers may refuse it.
        let is_not_ahead =
            |jws: &str| our_signatures::signed_at(jws).is_some_and(|at| at <= payload.signed_at);
        let jws = match stored {
            Some(jws)
                if act == Act::Renew
                    && says_the_same(&jws, content, kind, credential.certificate())
                    && is_not_ahead(&jws) =>
            {
                jws
            }
            _ => credential
                .sign("JWT", &payload)
                .map_err(|error| Refusal::new(ErrorCode::Unavailable, error.to_string()))?,
        };

        // The others will ask our Manager for this certificate. A command may have read a renewed one before the
        // running Manager has.
        self.store.remember_certificate(credential.chain()).await?;

        let signature = Signature {
            kind,
            signer: own.clone(),
            jws,
        };
        let new = NewSignatures {
            content,
            signatures: &[signature],
            sender: own,
            ceiling: None,
            act,
            author: self.author(&self.actor),
        };
        self.store_signatures(&new, recipients, due).await
    }
}
