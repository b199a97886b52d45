//! Checks the contract in a piece of evidence.

use super::call::Call;
use super::check_signer::{Checker, decode_chain};
use super::document::{ContractSignature, SignedContract};
use super::report::Report;
use crate::pki::Jws;
use crate::standards::fsc::contract::{Content, SignaturePayload, SignatureType};
use crate::standards::fsc::{GroupId, Record, rfc3339};

impl Checker {
    /// `records` are of one call, and there is at least one.
    pub(super) fn contract(
        &self,
        contract: &SignedContract,
        group: &GroupId,
        records: &[Record],
        report: &mut Report,
    ) -> Result<(), String> {
        let content = Content::from_stored(&contract.content.to_string())
            .map_err(|refusal| refusal.to_string())?;
        require_grant(&content, group, &Call::of(&records[0].route))?;
        require_one_acceptance_each(&content, &contract.signatures)?;

        report.proved.push(format!(
            "The grant is in contract {}, which runs from {} until {}. All its Peers have accepted it.",
            content.hash,
            rfc3339(content.not_before),
            rfc3339(content.not_after)
        ));

        let mut ends_at = content.not_after;
        for signature in &contract.signatures {
            let ContractSignature { peer_id, kind, .. } = signature;
            let signed_at = self
                .signature(signature, &content, report)
                .map_err(|why| format!("the signature of Peer {peer_id} to {kind} it: {why}"))?;
            if *kind != SignatureType::Accept {
                ends_at = ends_at.min(signed_at);
            }
        }

        let is_in_force =
            |record: &Record| (content.not_before..ends_at).contains(&record.created_at);
        report.unproved.push(if records.iter().all(is_in_force) {
            "That the contract had not been revoked. A revocation can be left out of this file.".into()
        } else {
            "That the contract allowed the call. By the times in this file, it was NOT in force then.".into()
        });
        Ok(())
    }

    /// Gives the time at which it says that it was made.
    fn signature(
        &self,
        signature: &ContractSignature,
        content: &Content,
        report: &mut Report,
    ) -> Result<i64, String> {
        let jws = Jws::parse(&signature.jws).map_err(|error| error.to_string())?;
        let payload: SignaturePayload =
            serde_json::from_slice(jws.unverified_payload()).map_err(|error| error.to_string())?;
        if payload.contract_content_hash != content.hash || payload.r#type != signature.kind {
            return Err("it is for another contract, or of another type".into());
        }

        let chain = decode_chain(&signature.certificates)?;
        let signer = self.signer(&jws, &chain, &signature.peer_id, payload.signed_at, report)?;
        report.proved.push(format!(
            "{signer} has signed to {} the contract, and dates that {}.",
            signature.kind,
            rfc3339(payload.signed_at)
        ));
        Ok(payload.signed_at)
    }
}

fn require_grant(content: &Content, group: &GroupId, call: &Call) -> Result<(), String> {
    if content.group != *group {
        return Err("it is of another Group".into());
    }
    if !content
        .connections()
        .any(|grant| Call::of(&grant.route) == *call)
    {
        return Err("it does not hold the grant that the records name".into());
    }
    Ok(())
}

fn require_one_acceptance_each(
    content: &Content,
    signatures: &[ContractSignature],
) -> Result<(), String> {
    let mut seen = Vec::new();
    for ContractSignature { peer_id, kind, .. } in signatures {
        if !content.peers.contains(peer_id) || seen.contains(&(peer_id, *kind)) {
            return Err(format!(
                "a signature of Peer {peer_id} does not belong there"
            ));
        }
        seen.push((peer_id, *kind));
    }

    let mut peers = content.peers.iter();
    match peers.find(|&peer| !seen.contains(&(peer, SignatureType::Accept))) {
        Some(peer) => Err(format!("it lacks the acceptance of Peer {peer}")),
        None => Ok(()),
    }
}
