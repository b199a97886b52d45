//! Finds the contracts that rest on a signature whose certificate has been revoked since.
//!
//! Such a contract keeps counting, for a certificate is also revoked for harmless reasons. The operator decides.

use std::collections::HashMap;
use std::fmt;
use std::sync::Arc;

use super::snapshot::ContractSnapshot;
use crate::adapters::store::{Store, StoreError};
use crate::pki::{Certificate, Distrust, Jws, Trust, Usage, Verified};
use crate::standards::fsc::contract::SignatureType;
use crate::standards::fsc::{self, PeerId};

/// The acceptances on the contracts that have not ended.
#[derive(Default)]
pub(crate) struct Signers(Vec<Acceptance>);

pub(crate) struct Acceptance {
    /// Of the contract's content.
    pub(crate) hash: String,
    pub(crate) signer: PeerId,
    /// `None` if we do not have it, or it no longer leads to a trust anchor.
    certificate: Option<Arc<Verified>>,
}

/// An acceptance whose certificate is on a revocation list. It prints as advice to the operator.
pub(crate) struct RevokedSigner<'a>(pub(crate) &'a Acceptance);

impl Signers {
    pub(crate) async fn load(
        store: &Store,
        trust: &Trust,
        snapshot: &ContractSnapshot,
    ) -> Result<Self, StoreError> {
        let mut chains = HashMap::new();
        for chain in store
            .signer_chains()
            .await?
            .into_iter()
            .chain(store.certificates().await?)
        {
            chains.insert(chain[0].thumbprint.clone(), chain);
        }

        let now = fsc::now();
        let mut verified = HashMap::new();
        let mut certificate_of = |jws: &str| {
            let chain = chains.get(Jws::parse(jws).ok()?.thumbprint())?;
            let entry = verified.entry(chain[0].thumbprint.clone());
            entry
                .or_insert_with(|| verify_even_if_expired(trust, chain, now))
                .clone()
        };

        let mut acceptances = Vec::new();
        for contract in snapshot
            .contracts()
            .filter(|one| !one.state(now).has_ended())
        {
            for signer in &contract.content.peers {
                if let Some(jws) = contract.signatures.get(SignatureType::Accept, signer) {
                    acceptances.push(Acceptance {
                        hash: contract.content.hash.clone(),
                        signer: signer.clone(),
                        certificate: certificate_of(jws),
                    });
                }
            }
        }
        Ok(Self(acceptances))
    }

    /// By the revocation lists of this moment. It also makes the lists that these certificates name due for a fetch.
    pub(crate) fn revoked(&self) -> Vec<RevokedSigner<'_>> {
        let now = fsc::now();
        let is_revoked = |certificate: &Verified| {
            matches!(
                certificate.check_revocation(now),
                Err(Distrust::Revoked { .. })
            )
        };

        self.0
            .iter()
            .filter(|acceptance| acceptance.certificate.as_deref().is_some_and(is_revoked))
            .map(RevokedSigner)
            .collect()
    }

    /// Those of which a revocation would not be noticed.
    pub(crate) fn without_certificate(&self) -> impl Iterator<Item = &Acceptance> {
        self.0.iter().filter(|one| one.certificate.is_none())
    }
}

fn verify_even_if_expired(trust: &Trust, chain: &[Certificate], now: i64) -> Option<Arc<Verified>> {
    let ders = Certificate::ders(chain);
    let last_valid = *Certificate::validity_of(chain).end();

    trust
        .verify_at(&ders, Usage::Any, now)
        .or_else(|_| trust.verify_at(&ders, Usage::Any, last_valid))
        .ok()
        .map(Arc::new)
}

impl fmt::Display for RevokedSigner<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Acceptance { hash, signer, .. } = self.0;
        write!(
            f,
            "Peer {signer} signed contract {hash} with a certificate that is now revoked; \
             have that Peer sign again with a new one, or end the contract"
        )
    }
}
