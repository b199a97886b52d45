//! Verifies the signatures in one Peer's list, and asks each signer for its certificates only once.

use std::collections::HashMap;

use crate::adapters::peer_client::ManagerClient;
use crate::adapters::store::Signature;
use crate::logic::contracts::negotiator::Negotiator;
use crate::logic::contracts::verify::{Chain, RevokedKey, unverifiable, verify_earlier_signature};
use crate::pki::Certificate;
use crate::standards::fsc::contract::{Content, SignatureType};
use crate::standards::fsc::{PeerId, Refusal};

/// The most signers for one list. Each may cost a call to another Manager.
const MAX_SIGNERS: usize = 200;

pub(super) struct SignerKeys<'a> {
    negotiator: &'a Negotiator,
    /// The Manager whose list is being read.
    lister: &'a ManagerClient,
    chains: HashMap<PeerId, Result<Vec<Chain>, Refusal>>,
}

impl<'a> SignerKeys<'a> {
    pub(super) fn new(negotiator: &'a Negotiator, lister: &'a ManagerClient) -> Self {
        Self {
            negotiator,
            lister,
            chains: HashMap::new(),
        }
    }

    pub(super) fn lister(&self) -> &'a PeerId {
        self.lister.peer()
    }

    pub(super) async fn verify(
        &mut self,
        content: &Content,
        signature: &Signature,
    ) -> Result<(), Refusal> {
        let signer = &signature.signer;

        if !self.chains.contains_key(signer) {
            if self.chains.len() >= MAX_SIGNERS {
                let reason = format!("the list has more than {MAX_SIGNERS} signers");
                return Err(unverifiable(reason));
            }
            let chains = self.chains_of(signer).await;
            self.chains.insert(signer.clone(), chains);
        }
        let chains = self.chains[signer].as_ref().map_err(Refusal::clone)?;

        // The lister has just proved who it is with a good certificate, and could end the contract anew with that.
        let is_listers_ending = signer == self.lister() && signature.kind != SignatureType::Accept;
        let revoked_key = if is_listers_ending {
            RevokedKey::Counts
        } else {
            RevokedKey::IsRefused
        };

        let trust = &self.negotiator.client.local().trust;
        let chain = verify_earlier_signature(trust, chains, content, signature, revoked_key)?;
        Ok(self.negotiator.store.remember_signer(chain).await?)
    }

    /// Always from the signer itself, never on the word of the lister.
    async fn chains_of(&self, signer: &PeerId) -> Result<Vec<Chain>, Refusal> {
        let negotiator = self.negotiator;

        if signer == negotiator.own_id() {
            let current = negotiator.client.local().credential.get();
            let mut chains = negotiator.store.certificates().await?;
            chains.push(current.chain().to_vec());
            return Ok(chains
                .iter()
                .map(|chain| Certificate::ders(chain))
                .collect());
        }

        let manager = if signer == self.lister() {
            self.lister.clone()
        } else {
            negotiator.manager_of(signer).await?
        };
        let jwks = manager.jwks().await.map_err(unverifiable)?;
        Ok(jwks.chains().collect())
    }
}
