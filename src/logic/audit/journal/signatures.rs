//! Checks the stored signatures on contracts. The opening entries took them as they were, true or not.

use std::collections::HashMap;

use super::reader::Journal;
use crate::adapters::store::{Holding, StoreError, StoredSignature};
use crate::logic::audit::verification::Verification;
use crate::pki::{Certificate, Jws, Usage};
use crate::standards::fsc::PeerId;
use crate::standards::fsc::contract::SignaturePayload;

type ChainsByThumbprint = HashMap<String, Vec<Certificate>>;

enum Checked {
    Fully,
    WithoutCertificate,
}

impl Journal {
    pub(super) async fn check_signatures(
        &self,
        signatures: &[StoredSignature],
        report: &mut Verification,
    ) -> Result<(), StoreError> {
        let mut chains = self.store().signer_chains().await?;
        chains.extend(self.store().certificates().await?);
        let by_thumbprint = |chain: Vec<Certificate>| (chain[0].thumbprint.clone(), chain);
        let chains: ChainsByThumbprint = chains.into_iter().map(by_thumbprint).collect();

        let mut unchecked = 0;
        for signature in signatures {
            match self.check_signature(signature, &chains) {
                Ok(Checked::Fully) => {}
                Ok(Checked::WithoutCertificate) => unchecked += 1,
                Err(why) => {
                    let StoredSignature {
                        hash, kind, signer, ..
                    } = signature;
                    let name = Holding::name_of_signature(hash, kind, signer);
                    report.add_finding(format!(
                        "{name} does not verify: {why}. Have that Peer sign again, or delete the row"
                    ));
                }
            }
            tokio::task::coop::consume_budget().await;
        }

        if unchecked > 0 {
            report.add_note(format!(
                "{unchecked} signatures are only held against the journal, for we lack a trusted certificate for them"
            ));
        }
        Ok(())
    }

    fn check_signature(
        &self,
        signature: &StoredSignature,
        chains: &ChainsByThumbprint,
    ) -> Result<Checked, String> {
        let jws = Jws::parse(&signature.jws).map_err(|error| error.to_string())?;
        let signed: SignaturePayload =
            serde_json::from_slice(jws.unverified_payload()).map_err(|error| error.to_string())?;
        if signed.contract_content_hash != signature.hash
            || signed.r#type.to_string() != signature.kind
        {
            return Err("it is of another type, or for another contract".into());
        }

        let Some(chain) = chains.get(jws.thumbprint()) else {
            return Ok(Checked::WithoutCertificate);
        };
        jws.verify(&chain[0]).map_err(|error| error.to_string())?;

        // The Group may have dropped its trust anchor since.
        let last_valid = *Certificate::validity_of(chain).end();
        let trust = &self.signer.local().trust;
        let Ok(holder) = trust.verify_at(&Certificate::ders(chain), Usage::Any, last_valid) else {
            return Ok(Checked::WithoutCertificate);
        };

        let signer = signature
            .signer
            .parse::<PeerId>()
            .map_err(|error| error.to_string())?;
        holder
            .require_peer(&signer)
            .map_err(|error| error.to_string())?;
        Ok(Checked::Fully)
    }
}
