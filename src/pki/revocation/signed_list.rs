//! A revocation list together with the key that has signed it, which is how lists are remembered and stored.

use std::sync::Arc;

use super::crl::Crl;
use crate::pki::Certificate;
use crate::standards::fsc::sha256;

/// Stands in place of the file, which may be gone or hold something else by now.
const EARLIER_FILE: &str = "an earlier file in `group.crls`";

/// Its signature has been verified. That makes it count for the CA that has this key, and for no other.
#[derive(Debug)]
pub(crate) struct SignedList {
    /// A hash of all the rest.
    pub(crate) name: String,
    /// Empty for a list from a file.
    pub(crate) url: String,
    /// The DER `SubjectPublicKeyInfo`.
    pub(crate) signer: Vec<u8>,
    pub(super) crl: Arc<Crl>,
}

impl SignedList {
    /// `signer` must be known to have signed it.
    pub(super) fn new(crl: Arc<Crl>, url: &str, signer: Vec<u8>) -> Self {
        let hashes = [sha256(url.as_bytes()), sha256(&signer), crl.digest];
        Self {
            name: hex::encode(sha256(&hashes.concat())),
            url: url.to_owned(),
            signer,
            crl,
        }
    }

    /// Reads a list that was stored. `None` unless it is a list that `signer` has signed.
    pub(crate) fn verify(der: Vec<u8>, url: &str, signer: Vec<u8>) -> Option<Self> {
        let origin = if url.is_empty() { EARLIER_FILE } else { url };
        let crl = Crl::parse(der, origin)?;

        let is_signed = crl.signature_matches(&signer);
        is_signed.then(|| Self::new(Arc::new(crl), url, signer))
    }

    pub(crate) fn der(&self) -> &[u8] {
        &self.crl.der
    }

    pub(super) fn was_fetched(&self) -> bool {
        !self.url.is_empty()
    }

    pub(super) fn is_from(&self, issuer: &Certificate) -> bool {
        self.crl.issuer == issuer.subject && self.signer == issuer.public_key
    }

    /// Whether `other` may be forgotten. Never for one of another URL: a CA may divide its list without saying so.
    pub(super) fn replaces(&self, other: &Self) -> bool {
        self.has_same_source(other) && self.crl.replaces(&other.crl)
    }

    pub(super) fn is_successor_of(&self, other: &Self) -> bool {
        self.replaces(other) && self.crl.is_later_than(&other.crl)
    }

    fn has_same_source(&self, other: &Self) -> bool {
        self.url == other.url && self.signer == other.signer && self.crl.issuer == other.crl.issuer
    }
}
