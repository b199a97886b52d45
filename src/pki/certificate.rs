//! What Kerfstok needs to know of an X.509 certificate, parsed once.

use std::fmt;
use std::ops::RangeInclusive;
use std::sync::Arc;

use base64::prelude::{BASE64_URL_SAFE_NO_PAD, Engine};
use rustls::pki_types::{CertificateDer, ServerName};
use x509_parser::extensions::{DistributionPointName, GeneralName, ParsedExtension};
use x509_parser::num_bigint::BigUint;
use x509_parser::prelude::{FromDer, X509Certificate, X509Name};
use x509_parser::public_key::PublicKey;

use super::naming::{COMMON_NAME, Naming, Peer, SubjectAttribute};
use crate::standards::fsc::contract::Identification;
use crate::standards::fsc::{self, sha256};
use crate::support::text;

/// A parsed certificate, which dereferences to its [`Fields`]. Cheap to clone.
#[derive(Debug, Clone)]
pub(crate) struct Certificate(Arc<Fields>);

#[derive(Debug)]
pub(crate) struct Fields {
    pub(crate) der: CertificateDer<'static>,
    /// Unpadded base64url of the SHA-256 of the certificate, as tokens and signatures name it.
    pub(crate) thumbprint: String,
    /// The DER `SubjectPublicKeyInfo`.
    pub(crate) public_key: Vec<u8>,
    /// Hexadecimal SHA-256 of the public key, as contracts name it.
    pub(crate) public_key_thumbprint: String,
    /// The first Unix second in which it is valid.
    pub(crate) not_before: i64,
    /// The last Unix second in which it is valid.
    pub(crate) not_after: i64,
    pub(crate) subject: Name,
    pub(crate) issuer: Name,
    pub(crate) dns_names: Vec<String>,
    /// The number by which a revocation list names it. This is not the subject's `serialNumber`.
    pub(super) serial: Vec<u8>,
    /// Where its issuer publishes revocation lists.
    pub(super) crl_urls: Vec<String>,
    /// All names of those places, also those that we cannot fetch. A list for a partition has one of them.
    pub(super) point_names: Vec<String>,
    subject_attributes: Vec<SubjectAttribute>,
}

/// A distinguished name. Two are equal if their bytes are.
#[derive(Debug, Clone)]
pub(crate) struct Name {
    der: Vec<u8>,
    text: String,
}

#[derive(Debug, thiserror::Error)]
#[error("it is not an X.509 certificate")]
pub(crate) struct NotACertificate;

impl Certificate {
    /// The Unix seconds in which every certificate of a chain is valid.
    pub(crate) fn validity_of(chain: &[Self]) -> RangeInclusive<i64> {
        let first = chain.iter().map(|certificate| certificate.not_before).max();
        let last = chain.iter().map(|certificate| certificate.not_after).min();
        first.unwrap_or(i64::MIN)..=last.unwrap_or(i64::MAX)
    }

    /// Bytes after the certificate's end are dropped.
    pub(crate) fn from_der(der: &[u8]) -> Result<Self, NotACertificate> {
        let (trailing, x509) = X509Certificate::from_der(der).map_err(|_| NotACertificate)?;
        let der = &der[..der.len() - trailing.len()];
        let public_key = x509.public_key().raw;

        Ok(Self(Arc::new(Fields {
            der: der.to_vec().into(),
            thumbprint: Self::thumbprint_of(der),
            public_key: public_key.to_vec(),
            public_key_thumbprint: hex::encode(sha256(public_key)),
            not_before: x509.validity().not_before.timestamp(),
            not_after: x509.validity().not_after.timestamp(),
            subject: x509.subject().into(),
            issuer: x509.issuer().into(),
            dns_names: dns_names(&x509),
            serial: x509.raw_serial().to_vec(),
            crl_urls: crl_urls(&x509),
            point_names: own_point_names(&x509),
            subject_attributes: subject_attributes(&x509),
        })))
    }

    pub(crate) fn thumbprint_of(der: &[u8]) -> String {
        BASE64_URL_SAFE_NO_PAD.encode(sha256(der))
    }

    /// A chain in the form that rustls and webpki take.
    pub(crate) fn ders(chain: &[Self]) -> Vec<CertificateDer<'static>> {
        chain
            .iter()
            .map(|certificate| certificate.der.clone())
            .collect()
    }

    /// The certificates of a bundle that issued none of the others.
    pub(crate) fn leaves(bundle: &[Self]) -> impl Iterator<Item = &Self> {
        bundle
            .iter()
            .filter(|certificate| !certificate.has_issued_any_of(bundle))
    }

    /// Of a certificate and its renewals: one that is valid now if there is any, and then the last to expire.
    pub(super) fn best_of<'a>(candidates: impl Iterator<Item = &'a Self>) -> Option<&'a Self> {
        candidates.max_by_key(|certificate| (certificate.is_current(), certificate.not_after))
    }

    /// The Peer that holds this certificate.
    pub(crate) fn peer(&self, naming: &Naming) -> Result<Peer, String> {
        naming.peer_in(&self.subject_attributes)
    }

    /// Its common names and its DNS names, as they are written.
    pub(crate) fn names(&self) -> impl Iterator<Item = &str> {
        let attributes = self.subject_attributes.iter();
        let common_names = attributes.filter(|attribute| attribute.oid == COMMON_NAME);

        let names = common_names.map(|attribute| &attribute.value);
        names.chain(&self.dns_names).map(String::as_str)
    }

    /// Whether this is the certificate of the Outway that a grant names.
    pub(crate) fn is_identified_by(&self, identification: &Identification) -> bool {
        match identification {
            Identification::Key {
                public_key_thumbprint,
            } => public_key_thumbprint.eq_ignore_ascii_case(&self.public_key_thumbprint),
            Identification::Domain { domain_name } => self.covers(domain_name),
        }
    }

    /// Whether the certificate is for this host name or IP address, by the rules of TLS.
    pub(crate) fn covers(&self, host: &str) -> bool {
        let Ok(name) = ServerName::try_from(host) else {
            return false;
        };
        let Ok(leaf) = webpki::EndEntityCert::try_from(&self.der) else {
            return false;
        };
        leaf.verify_is_valid_for_subject_name(&name).is_ok()
    }

    /// The size of its key, if that is an RSA key.
    pub(crate) fn rsa_bits(&self) -> Option<u64> {
        let (_, x509) = X509Certificate::from_der(&self.der).ok()?;
        match x509.public_key().parsed() {
            Ok(PublicKey::RSA(key)) => Some(BigUint::from_bytes_be(key.modulus).bits()),
            _ => None,
        }
    }

    pub(crate) fn is_current(&self) -> bool {
        (self.not_before..=self.not_after).contains(&fsc::now())
    }

    pub(crate) fn is_self_issued(&self) -> bool {
        self.subject == self.issuer
    }

    fn has_issued_any_of(&self, bundle: &[Self]) -> bool {
        bundle
            .iter()
            .any(|other| other != self && other.issuer == self.subject)
    }
}

/// The leaf, then each issuer that is among the candidates, without the root.
///
/// This only puts them in order, by their names. It checks no signature.
pub(crate) fn chain_from(leaf: &Certificate, candidates: &[Certificate]) -> Vec<Certificate> {
    let mut chain = vec![leaf.clone()];
    loop {
        let wanted = &chain[chain.len() - 1].issuer;
        let issuers = candidates.iter().filter(|candidate| {
            candidate.subject == *wanted
                && !candidate.is_self_issued()
                && !chain.contains(candidate)
        });

        match Certificate::best_of(issuers) {
            Some(issuer) => chain.push(issuer.clone()),
            None => return chain,
        }
    }
}

impl std::ops::Deref for Certificate {
    type Target = Fields;

    fn deref(&self) -> &Fields {
        &self.0
    }
}

impl PartialEq for Certificate {
    fn eq(&self, other: &Self) -> bool {
        self.der == other.der
    }
}

impl From<&X509Name<'_>> for Name {
    fn from(name: &X509Name<'_>) -> Self {
        Self {
            der: name.as_raw().to_vec(),
            text: text::printable(&name.to_string()),
        }
    }
}

impl PartialEq for Name {
    fn eq(&self, other: &Self) -> bool {
        self.der == other.der
    }
}

impl fmt::Display for Name {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.text)
    }
}

fn subject_attributes(x509: &X509Certificate<'_>) -> Vec<SubjectAttribute> {
    let mut attributes = Vec::new();
    for attribute in x509.subject().iter_attributes() {
        // Older CAs write names as BMPString or TeletexString, which the parser leaves as bytes.
        let value = text::decode_leniently(attribute.as_slice());
        if !value.is_empty() {
            attributes.push(SubjectAttribute {
                oid: attribute.attr_type().to_id_string(),
                value: value.into_owned(),
            });
        }
    }
    attributes
}

fn dns_names(x509: &X509Certificate<'_>) -> Vec<String> {
    let mut dns_names = Vec::new();
    for extension in x509.extensions() {
        let ParsedExtension::SubjectAlternativeName(names) = extension.parsed_extension() else {
            continue;
        };
        for name in &names.general_names {
            if let GeneralName::DNSName(name) = name {
                dns_names.push(name.to_string());
            }
        }
    }
    dns_names
}

fn distribution_points<'a>(x509: &'a X509Certificate<'_>) -> Vec<&'a DistributionPointName<'a>> {
    let mut names = Vec::new();
    for extension in x509.extensions() {
        if let ParsedExtension::CRLDistributionPoints(points) = extension.parsed_extension() {
            names.extend(
                points
                    .iter()
                    .filter_map(|point| point.distribution_point.as_ref()),
            );
        }
    }
    names
}

fn crl_urls(x509: &X509Certificate<'_>) -> Vec<String> {
    let points = distribution_points(x509);
    points.into_iter().flat_map(http_urls).collect()
}

fn own_point_names(x509: &X509Certificate<'_>) -> Vec<String> {
    // Every certificate has its issuer's name as a distribution point (RFC 5280, 6.3.3).
    let mut names = vec![x509.issuer().to_string()];
    for point in distribution_points(x509) {
        names.extend(point_names(point, x509.issuer()));
    }
    names
}

/// The names of a distribution point, in a form that can be compared.
pub(super) fn point_names(point: &DistributionPointName<'_>, issuer: &X509Name<'_>) -> Vec<String> {
    match point {
        DistributionPointName::FullName(names) => {
            let as_text = |name: &GeneralName<'_>| match name {
                GeneralName::DirectoryName(name) => name.to_string(),
                other => format!("{other:?}"),
            };
            names.iter().map(as_text).collect()
        }
        DistributionPointName::NameRelativeToCRLIssuer(last_part) => {
            let last_part = X509Name::new(vec![last_part.clone()], &[]);
            vec![format!("{issuer}, {last_part}")]
        }
    }
}

/// The addresses of a distribution point that we can fetch. That leaves out LDAP, for one.
fn http_urls(point: &DistributionPointName<'_>) -> Vec<String> {
    let DistributionPointName::FullName(names) = point else {
        return Vec::new();
    };

    let mut urls = Vec::new();
    for name in names {
        if let GeneralName::URI(url) = name
            && url.starts_with("http")
        {
            urls.push(url.to_string());
        }
    }
    urls
}
