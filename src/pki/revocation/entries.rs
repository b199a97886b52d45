//! What a revocation list says of single certificates.

use std::collections::HashMap;

use x509_parser::extensions::{GeneralName, SubjectAlternativeName};
use x509_parser::prelude::{
    CertificateRevocationList, FromDer, ReasonCode, RevokedCertificate, X509Name,
};

/// 2.5.29.29, with which an entry says that it is about a certificate of another CA.
const CERTIFICATE_ISSUER_OID: &[u8] = &[0x55, 0x1d, 29];

/// From the mildest to the gravest.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Status {
    /// `removeFromCRL`: a hold has ended.
    Released,
    /// `certificateHold`: revoked until a later list says otherwise.
    OnHold,
    Revoked,
}

/// By serial number, for the certificates that the list's own issuer has issued.
pub(super) fn own_entries(list: &CertificateRevocationList<'_>) -> HashMap<Vec<u8>, Status> {
    let mut entries = HashMap::new();
    let mut is_own = true;

    for entry in list.iter_revoked_certificates() {
        // In an indirect list, an entry that names no CA is about the same CA as the one before it (RFC 5280, 5.3.3).
        is_own = names_issuer(entry, list.issuer()).unwrap_or(is_own);
        if is_own {
            let status = status_of(entry);
            let gravest = entries.entry(entry.raw_serial().to_vec()).or_insert(status);
            *gravest = status.max(*gravest);
        }
    }
    entries
}

fn status_of(entry: &RevokedCertificate<'_>) -> Status {
    match entry.reason_code() {
        Some((_, ReasonCode::RemoveFromCRL)) => Status::Released,
        Some((_, ReasonCode::CertificateHold)) => Status::OnHold,
        _ => Status::Revoked,
    }
}

/// `None` if the entry names no CA. In doubt it is `issuer`, so that no revocation is missed.
fn names_issuer(entry: &RevokedCertificate<'_>, issuer: &X509Name<'_>) -> Option<bool> {
    let mut extensions = entry.iter_extensions();
    let extension = extensions.find(|found| found.oid.as_bytes() == CERTIFICATE_ISSUER_OID)?;

    // The two extensions have the same form.
    let Ok((_, names)) = SubjectAlternativeName::from_der(extension.value) else {
        return Some(true);
    };
    Some(names.general_names.iter().any(|name| match name {
        GeneralName::DirectoryName(name) => {
            name.to_string().eq_ignore_ascii_case(&issuer.to_string())
        }
        _ => false,
    }))
}
