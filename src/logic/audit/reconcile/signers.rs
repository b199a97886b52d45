//! Checks signatures that have been in our database. Their certificates are stored with them, and may have expired.

use base64::prelude::{BASE64_STANDARD, Engine};
use serde::{Deserialize, Serialize};

use crate::pki::{Certificate, LocalPeer, Usage};
use crate::standards::fsc::PeerId;

/// A signer's certificate and then its issuers, each as DER in base64.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(super) struct Chain(Vec<String>);

impl Chain {
    pub(super) fn of(ders: &[impl AsRef<[u8]>]) -> Self {
        Self(ders.iter().map(|der| BASE64_STANDARD.encode(der)).collect())
    }

    /// The first certificate, if it was that of `peer` at `signed_at` or at the nearest moment of its validity.
    pub(super) fn signer(
        &self,
        local: &LocalPeer,
        peer: &PeerId,
        signed_at: i64,
    ) -> Result<Certificate, String> {
        let read = |text| Certificate::from_der(&BASE64_STANDARD.decode(text).ok()?).ok();
        let chain: Option<Vec<_>> = self.0.iter().map(read).collect();
        let chain = chain.ok_or("its certificate cannot be read")?;

        let valid = Certificate::validity_of(&chain);
        let moment = signed_at.max(*valid.start()).min(*valid.end());
        let verified = local
            .trust
            .verify_at(&Certificate::ders(&chain), Usage::Any, moment)
            .map_err(|why| why.to_string())?;

        verified.require_peer(peer).map_err(|why| why.to_string())?;
        Ok(verified.certificate().clone())
    }
}
