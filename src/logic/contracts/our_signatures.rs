//! Who signed a contract for this Peer, and when.

use serde::Serialize;
use utoipa::ToSchema;

use super::negotiator::Negotiator;
use crate::adapters::store::{Act, Actor, StoreError};
use crate::pki::Jws;
use crate::standards::fsc::contract::{Contract, SignaturePayload, SignatureType};

#[derive(Serialize, ToSchema)]
pub(crate) struct OurSignature {
    pub(crate) r#type: SignatureType,
    /// Null if it is older than the journal, or came back from another Peer after a restore.
    pub(crate) who: Option<Actor>,
    /// In Unix seconds.
    pub(crate) at: i64,
}

impl Negotiator {
    /// The journal has the first time of each. The stored signature itself is replaced after a renewal.
    pub(super) async fn our_signatures(
        &self,
        contract: &Contract,
    ) -> Result<Vec<OurSignature>, StoreError> {
        let entries = self.journal.entries_about(&contract.content.hash).await?;

        let mut signatures = Vec::new();
        for kind in SignatureType::ALL {
            let Some(jws) = contract.signatures.get(kind, self.own_id()) else {
                continue;
            };

            let entry = entries.iter().find(|entry| places(entry.deed.act, kind));
            if let Some(at) = entry.map(|entry| entry.iat).or_else(|| signed_at(jws)) {
                signatures.push(OurSignature {
                    r#type: kind,
                    who: entry.map(|entry| entry.who.clone()),
                    at,
                });
            }
        }
        Ok(signatures)
    }
}

/// The time that a signature gives for itself.
pub(super) fn signed_at(jws: &str) -> Option<i64> {
    let jws = Jws::parse(jws).ok()?;
    let payload: SignaturePayload = serde_json::from_slice(jws.unverified_payload()).ok()?;
    Some(payload.signed_at)
}

fn places(act: Act, kind: SignatureType) -> bool {
    match kind {
        SignatureType::Accept => matches!(act, Act::Propose | Act::Accept),
        SignatureType::Reject => act == Act::Reject,
        SignatureType::Revoke => act == Act::Revoke,
    }
}
