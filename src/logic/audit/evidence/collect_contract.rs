//! Finds the contract of a call, with the certificates of its signers.

use serde_json::json;

use super::check::Half;
use super::collection::{Collection, Sources};
use super::document::{ContractSignature, SignedContract};
use super::report::Report;
use crate::standards::fsc::PeerId;
use crate::standards::fsc::contract::{Contract, SignatureType};

/// How far another Manager's list of contracts is searched.
const MAX_PAGES: usize = 100;

impl<S: Sources> Collection<'_, S> {
    pub(super) async fn contract(&mut self, half: &Half) -> Result<SignedContract, String> {
        let Contract {
            content,
            signatures,
        } = self.find_contract(half).await?;

        let mut signed = SignedContract {
            content: json!(content),
            signatures: Vec::new(),
        };
        for kind in SignatureType::ALL {
            for peer in &content.peers {
                if let Some(jws) = signatures.get(kind, peer) {
                    signed.signatures.push(ContractSignature {
                        peer_id: peer.clone(),
                        kind,
                        jws: jws.to_owned(),
                        certificates: self.certificates_for(jws, peer).await?,
                    });
                }
            }
        }

        self.checker
            .contract(&signed, &half.group, &half.records, &mut Report::default())?;
        Ok(signed)
    }

    /// A gateway that runs beside another Manager keeps no contracts. The other end has the same one.
    async fn find_contract(&mut self, half: &Half) -> Result<Contract, String> {
        let kept = self.asked.sources.contract_of(&half.call.grant).await;
        if let Some(contract) = kept.map_err(|error| error.to_string())? {
            return Ok(contract);
        }

        let mut why = "we do not keep it".to_owned();
        for peer in half.call.ends() {
            if *peer != self.asked.local.id {
                match self.contract_at(peer, half).await {
                    Ok(contract) => return Ok(contract),
                    Err(failure) => why = format!("{why}, and {failure}"),
                }
            }
        }
        Err(why)
    }

    async fn contract_at(&mut self, peer: &PeerId, half: &Half) -> Result<Contract, String> {
        let mut cursor = String::new();
        for _ in 0..MAX_PAGES {
            let page = self.ask(
                peer,
                |manager| async move { manager.contracts(&cursor).await },
            );
            let page = page.await?;

            for listed in page.contracts.into_iter().flatten() {
                let mut grants = listed.content.grants.iter();
                if grants.any(|grant| *grant.hash() == half.call.grant) {
                    return Ok(Contract {
                        content: listed.content,
                        signatures: listed.signatures,
                    });
                }
            }

            let Some(next) = page.next_cursor else { break };
            cursor = next;
        }
        Err(format!("the Manager of Peer {peer} does not list it"))
    }
}
