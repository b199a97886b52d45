//! A private key with its certificate chain.

use std::sync::Arc;

use rustls::sign::CertifiedKey;
use serde::Serialize;

use super::Certificate;
use super::jws::{self, SigningFailed};
use super::signing_key::SigningKey;
use crate::standards::fsc;

/// What this process proves its identity with: in TLS handshakes, and by signing.
#[derive(Debug)]
pub(crate) struct Credential {
    /// The leaf, then each issuer in turn, without the root. Never empty.
    chain: Vec<Certificate>,
    tls: Arc<CertifiedKey>,
    signing_key: SigningKey,
}

impl Credential {
    /// Both keys are the private key of the chain's leaf.
    pub(super) fn new(
        chain: Vec<Certificate>,
        tls_key: Arc<dyn rustls::sign::SigningKey>,
        signing_key: SigningKey,
    ) -> Self {
        let tls = Arc::new(CertifiedKey::new(Certificate::ders(&chain), tls_key));
        Self {
            chain,
            tls,
            signing_key,
        }
    }

    pub(crate) fn certificate(&self) -> &Certificate {
        &self.chain[0]
    }

    pub(crate) fn chain(&self) -> &[Certificate] {
        &self.chain
    }

    /// The soonest that any certificate of the chain expires.
    pub(crate) fn not_after(&self) -> i64 {
        *Certificate::validity_of(&self.chain).end()
    }

    /// A signature from outside the chain's validity would later look forged, so none is made.
    pub(crate) fn require_valid(&self) -> Result<(), SigningFailed> {
        let valid = Certificate::validity_of(&self.chain);
        let now = fsc::now();
        if valid.contains(&now) {
            Ok(())
        } else {
            Err(SigningFailed::OutsideValidity { valid, now })
        }
    }

    /// Signs a payload as a compact JWS. Its `kind` goes in the header as `typ`.
    pub(crate) fn sign(
        &self,
        kind: &str,
        payload: &impl Serialize,
    ) -> Result<String, SigningFailed> {
        self.require_valid()?;
        jws::sign(&self.signing_key, self.certificate(), kind, payload)
    }

    /// A secret that follows from the private key and the `purpose` alone, and tells nothing about the key.
    pub(crate) fn derive_secret(&self, purpose: &str) -> Result<[u8; 32], SigningFailed> {
        let secret = self.signing_key.derive_secret(purpose);
        secret.map_err(|_| SigningFailed::Key)
    }

    pub(super) fn for_tls(&self) -> Arc<CertifiedKey> {
        self.tls.clone()
    }
}
