//! One certificate revocation list.

use std::cmp::Ordering;
use std::collections::HashMap;
use std::path::Path;
use std::sync::Arc;

use parking_lot::Mutex;
use x509_parser::num_bigint::BigUint;
use x509_parser::prelude::{CertificateRevocationList, FromDer, SubjectPublicKeyInfo};

use super::entries::{Status, own_entries};
use super::scope::Scope;
use crate::pki::certificate::Name;
use crate::pki::crypto_provider::signature_algorithms;
use crate::pki::file_contents::FileContents;
use crate::pki::{Certificate, FileError};
use crate::standards::fsc::sha256;
use crate::support::metrics::METRICS;

/// A parsed list. It says nothing about a certificate until [`Crl::is_from`] holds for that certificate's issuer.
#[derive(Debug)]
pub(crate) struct Crl {
    /// The file or URL.
    pub(crate) origin: String,
    pub(crate) issuer: Name,
    /// The Unix second by which the issuer promises a newer list.
    pub(crate) next_update: Option<i64>,
    /// The Unix second in which it was issued.
    pub(super) this_update: i64,
    /// It rises with each list, if the CA numbers them.
    number: Option<BigUint>,
    /// By serial number.
    entries: HashMap<Vec<u8>, Status>,
    scope: Scope,
    pub(super) der: Vec<u8>,
    /// The SHA-256 of `der`.
    pub(super) digest: [u8; 32],
    /// Whether each public key that was tried has signed this list. Only keys that chain to a trust anchor are tried.
    tried_keys: Mutex<HashMap<Vec<u8>, bool>>,
}

impl Crl {
    /// The lists in a file or a download, of which there must be at least one.
    pub(super) fn all_in(contents: FileContents, origin: &str) -> Result<Vec<Arc<Self>>, String> {
        let mut crls = Vec::new();
        for der in contents.crls {
            if let Some(crl) = Self::parse(der, origin) {
                crls.push(Arc::new(crl));
            }
        }

        if crls.is_empty() {
            return Err("it holds no certificate revocation list".to_owned());
        }
        Ok(crls)
    }

    pub(super) fn parse(der: Vec<u8>, origin: &str) -> Option<Self> {
        let (_, list) = CertificateRevocationList::from_der(&der).ok()?;

        let scope = Scope::of(&list);
        let entries = if scope.is_about_attributes {
            HashMap::new()
        } else {
            own_entries(&list)
        };

        Some(Self {
            origin: origin.to_owned(),
            issuer: list.issuer().into(),
            next_update: list.next_update().map(|time| time.timestamp()),
            this_update: list.last_update().timestamp(),
            number: list.crl_number().cloned(),
            entries,
            scope,
            digest: sha256(&der),
            tried_keys: Mutex::default(),
            der,
        })
    }

    pub(crate) fn is_current(&self, now: i64) -> bool {
        self.next_update.is_none_or(|next| now <= next)
    }

    /// Where the number and the date disagree, as when a CA has begun to count anew, neither list is later.
    pub(super) fn is_later_than(&self, other: &Self) -> bool {
        let by_number = self.number.cmp(&other.number);
        let by_date = self.this_update.cmp(&other.this_update);
        by_number.is_ge() && by_date.is_ge() && by_number.then(by_date) == Ordering::Greater
    }

    /// Whether `other`, which is from the same CA, says nothing that still matters beside this list.
    pub(super) fn replaces(&self, other: &Self) -> bool {
        if !self.scope.includes(&other.scope) {
            return false;
        }
        if self.number != other.number || self.this_update != other.this_update {
            return self.is_later_than(other);
        }

        // Nothing says which of the two came first, so no entry may be lost. The digest makes all replicas pick alike.
        let rank = |crl: &Self| (crl.entries.len(), crl.next_update, crl.digest);
        let is_repeated = |(serial, status)| self.entries.get(serial) >= Some(status);
        rank(self) > rank(other) && other.entries.iter().all(is_repeated)
    }

    /// Whether it shuts the certificate out, given all the lists of the same CA.
    pub(super) fn revokes(&self, certificate: &Certificate, all: &[&Self]) -> bool {
        match self.entries.get(&certificate.serial) {
            None | Some(Status::Released) => false,
            Some(Status::OnHold) => !all.iter().any(|crl| crl.ends_hold(certificate, self)),
            Some(Status::Revoked) => true,
        }
    }

    fn ends_hold(&self, certificate: &Certificate, holder: &Self) -> bool {
        let says_so = match self.entries.get(&certificate.serial) {
            None => self.scope.includes(&holder.scope),
            Some(Status::Released) => self.scope.has_same_limits(&holder.scope),
            Some(Status::OnHold | Status::Revoked) => false,
        };
        says_so && self.is_later_than(holder)
    }

    /// Whether it shows that `leaf`, which is not on it, is not revoked now.
    pub(super) fn vouches_for(&self, leaf: &Certificate, now: i64) -> bool {
        self.is_current(now) && self.scope.covers(leaf)
    }

    pub(super) fn is_from(&self, issuer: &Certificate) -> bool {
        self.issuer == issuer.subject && self.is_signed_by(&issuer.public_key)
    }

    /// The signature is verified, and a mismatch reported, only the first time that a key is tried.
    pub(super) fn is_signed_by(&self, public_key: &[u8]) -> bool {
        let mut tried_keys = self.tried_keys.lock();
        if let Some(&has_signed) = tried_keys.get(public_key) {
            return has_signed;
        }

        let has_signed = self.signature_matches(public_key);
        if !has_signed {
            METRICS.task_failed("crl", self.forgery_error());
        }
        tried_keys.insert(public_key.to_vec(), has_signed);
        has_signed
    }

    pub(super) fn signature_matches(&self, public_key: &[u8]) -> bool {
        signature_matches(&self.der, public_key)
    }

    /// The public keys that were found to have signed this list.
    pub(super) fn known_signers(&self) -> Vec<Vec<u8>> {
        let mut signers = Vec::new();
        for (public_key, has_signed) in self.tried_keys.lock().iter() {
            if *has_signed {
                signers.push(public_key.clone());
            }
        }
        signers
    }

    /// Whether we have met the issuer that it names, and no key of that issuer has signed it.
    pub(super) fn is_known_to_be_forged(&self) -> bool {
        let tried_keys = self.tried_keys.lock();
        !tried_keys.is_empty() && tried_keys.values().all(|has_signed| !has_signed)
    }

    pub(super) fn forgery_error(&self) -> FileError {
        let problem = format!(
            "this list names \"{}\", whose key did not sign it; get it from that CA again",
            self.issuer
        );
        FileError::new(Path::new(&self.origin), problem)
    }
}

fn signature_matches(crl_der: &[u8], public_key: &[u8]) -> bool {
    let Ok((_, list)) = CertificateRevocationList::from_der(crl_der) else {
        return false;
    };
    let Ok((_, key_info)) = SubjectPublicKeyInfo::from_der(public_key) else {
        return false;
    };
    if list.verify_signature(&key_info).is_ok() {
        return true;
    }

    // x509-parser lacks some of the algorithms that rustls accepts in a chain, such as P-521.
    let key = &key_info.subject_public_key.data;
    let message = list.tbs_cert_list.as_ref();
    let signature = &list.signature_value.data;
    signature_algorithms()
        .all
        .iter()
        .any(|algorithm| algorithm.verify_signature(key, message, signature).is_ok())
}
