//! Time stamps of RFC 3161: an authority signs the hash of some data together with the time.

use aws_lc_rs::digest::{self, SHA256, SHA384, SHA512};
use cms::cert::CertificateChoices;
use cms::content_info::ContentInfo;
use cms::signed_data::{SignedData, SignerInfo};
use der::asn1::{Any, ObjectIdentifier, OctetString};
use der::{Decode, Encode, Sequence, Tag, Tagged};
use jiff::civil::DateTime;
use jiff::tz::TimeZone;
use x509_parser::prelude::{FromDer, X509Certificate};

use super::crypto_provider::signature_algorithms;
use super::{Certificate, Distrust, Trust, Usage};
use crate::standards::fsc::sha256;

/// Real tokens have a few kilobytes.
pub(crate) const MAX_TOKEN_BYTES: usize = 64 * 1024;

const ID_SHA256: ObjectIdentifier = ObjectIdentifier::new_unwrap("2.16.840.1.101.3.4.2.1");
const ID_SHA384: ObjectIdentifier = ObjectIdentifier::new_unwrap("2.16.840.1.101.3.4.2.2");
const ID_SHA512: ObjectIdentifier = ObjectIdentifier::new_unwrap("2.16.840.1.101.3.4.2.3");
const ID_SIGNED_DATA: ObjectIdentifier = ObjectIdentifier::new_unwrap("1.2.840.113549.1.7.2");
const ID_CONTENT_TYPE: ObjectIdentifier = ObjectIdentifier::new_unwrap("1.2.840.113549.1.9.3");
const ID_MESSAGE_DIGEST: ObjectIdentifier = ObjectIdentifier::new_unwrap("1.2.840.113549.1.9.4");
const ID_TST_INFO: ObjectIdentifier = ObjectIdentifier::new_unwrap("1.2.840.113549.1.9.16.1.4");

/// A token whose signature holds. Whether its authority is to be trusted is another question.
pub(crate) struct TimeStamp {
    /// In Unix seconds.
    pub(crate) time: i64,
    nonce: Option<u64>,
    /// The authority's certificate, and then the others that came with it.
    chain: Vec<Certificate>,
}

/// A question to an authority.
pub(crate) struct StampRequest<'a> {
    data: &'a [u8],
    nonce: u64,
}

#[derive(Debug, thiserror::Error)]
pub(crate) enum StampError {
    #[error("it is not in the form of RFC 3161")]
    Malformed(#[from] der::Error),
    #[error("the request was refused, with status {0}")]
    Refused(u8),
    #[error("{0}")]
    Invalid(&'static str),
}

#[derive(Sequence)]
struct TimeStampReq {
    version: u8,
    imprint: MessageImprint,
    nonce: u64,
    wants_certificates: bool,
}

#[derive(Sequence)]
struct TimeStampResp {
    /// A number, and then perhaps reasons.
    status: Vec<Any>,
    token: Option<ContentInfo>,
}

#[derive(Sequence)]
struct MessageImprint {
    algorithm: HashAlgorithm,
    hash: OctetString,
}

#[derive(Sequence)]
struct HashAlgorithm {
    id: ObjectIdentifier,
    parameters: Option<Any>,
}

impl<'a> StampRequest<'a> {
    pub(crate) fn new(data: &'a [u8]) -> Self {
        let (_, nonce) = uuid::Uuid::new_v4().as_u64_pair();
        Self { data, nonce }
    }

    pub(crate) fn to_der(&self) -> Result<Vec<u8>, StampError> {
        let algorithm = HashAlgorithm {
            id: ID_SHA256,
            parameters: Some(Any::null()),
        };
        let hash = OctetString::new(sha256(self.data).to_vec())?;

        let request = TimeStampReq {
            version: 1,
            imprint: MessageImprint { algorithm, hash },
            nonce: self.nonce,
            wants_certificates: true,
        };
        Ok(request.to_der()?)
    }

    /// The token in the authority's answer, if it is a valid one for this very request.
    pub(crate) fn token_in(&self, answer: &[u8]) -> Result<Vec<u8>, StampError> {
        let answer = TimeStampResp::from_der(answer)?;
        let status = answer.status.first();
        let status = status
            .ok_or(StampError::Invalid("it has no status"))?
            .decode_as()?;

        // Granted, or granted with changes.
        let (0 | 1, Some(token)) = (status, answer.token) else {
            return Err(StampError::Refused(status));
        };
        let token = token.to_der()?;

        if TimeStamp::over(self.data, &token)?.nonce != Some(self.nonce) {
            return Err(StampError::Invalid("it answers another request"));
        }
        Ok(token)
    }
}

impl TimeStamp {
    /// Reads a token, which must be over `data` and signed by a certificate in it that is for time stamps.
    pub(crate) fn over(data: &[u8], token: &[u8]) -> Result<Self, StampError> {
        if token.len() > MAX_TOKEN_BYTES {
            return Err(StampError::Invalid("it is larger than 64 KiB"));
        }
        let token = ContentInfo::from_der(token)?;
        let signed: SignedData = token.content.decode_as()?;

        let content = &signed.encap_content_info;
        let is_stamp = token.content_type == ID_SIGNED_DATA && content.econtent_type == ID_TST_INFO;
        let Some(statement) = content.econtent.as_ref().filter(|_| is_stamp) else {
            return Err(StampError::Invalid("it is no time stamp"));
        };
        let statement: OctetString = statement.decode_as()?;
        let chain = signing_chain(&signed, statement.as_bytes())?;

        // Field by field, because der's own type for a time refuses the fractions that many authorities give.
        let fields = Vec::<Any>::from_der(statement.as_bytes())?;
        let [_version, _policy, imprint, _serial, time, optional @ ..] = &fields[..] else {
            return Err(StampError::Invalid("it lacks a field"));
        };

        let imprint: MessageImprint = imprint.decode_as()?;
        if imprint.algorithm.id != ID_SHA256 || imprint.hash.as_bytes() != sha256(data) {
            return Err(StampError::Invalid("it is over something else"));
        }

        let nonce = optional.iter().find(|field| field.tag() == Tag::Integer);
        Ok(Self {
            time: unix_seconds(time).ok_or(StampError::Invalid("its time cannot be read"))?,
            nonce: nonce.and_then(|nonce| nonce.decode_as().ok()),
            chain,
        })
    }

    pub(crate) fn authority(&self) -> &Certificate {
        &self.chain[0]
    }

    /// As of the stamp's own time, so that it outlives the authority's certificate.
    pub(crate) fn require_trusted(&self, authorities: &Trust) -> Result<(), Distrust> {
        let chain = Certificate::ders(&self.chain);
        authorities
            .verify_at(&chain, Usage::Any, self.time)
            .map(drop)
    }
}

/// The certificates of the token, and first the one that has signed `statement` (RFC 5652, section 5.6).
fn signing_chain(signed: &SignedData, statement: &[u8]) -> Result<Vec<Certificate>, StampError> {
    let [signer] = signed.signer_infos.0.as_slice() else {
        return Err(StampError::Invalid("it must have one signature"));
    };
    let message = signed_attributes(signer, statement)?;

    let mut chain = Vec::new();
    for choice in signed.certificates.iter().flat_map(|set| set.0.iter()) {
        if let CertificateChoices::Certificate(certificate) = choice {
            chain.extend(Certificate::from_der(&certificate.to_der()?));
        }
    }

    let signature = signer.signature.as_bytes();
    let found = chain.iter().position(|certificate| {
        is_for_time_stamps(certificate) && has_signed(certificate, &message, signature)
    });
    let Some(index) = found else {
        let why = "it is not signed by a certificate in it that is for time stamps";
        return Err(StampError::Invalid(why));
    };
    chain.swap(0, index);
    Ok(chain)
}

/// What the signature covers. It must hold the type and the hash of `statement`.
fn signed_attributes(signer: &SignerInfo, statement: &[u8]) -> Result<Vec<u8>, StampError> {
    let algorithm = match signer.digest_alg.oid {
        id if id == ID_SHA256 => &SHA256,
        id if id == ID_SHA384 => &SHA384,
        id if id == ID_SHA512 => &SHA512,
        _ => {
            return Err(StampError::Invalid(
                "it is not signed with SHA-256, SHA-384 or SHA-512",
            ));
        }
    };
    let hash = digest::digest(algorithm, statement);

    let unsigned = StampError::Invalid("its signature does not cover its content");
    let Some(attributes) = &signer.signed_attrs else {
        return Err(unsigned);
    };
    let has = |id, expected: &[u8]| {
        let attribute = attributes.iter().find(|attribute| attribute.oid == id);
        attribute.is_some_and(
            |found| matches!(found.values.as_slice(), [only] if only.value() == expected),
        )
    };

    if !has(ID_CONTENT_TYPE, ID_TST_INFO.as_bytes()) || !has(ID_MESSAGE_DIGEST, hash.as_ref()) {
        return Err(unsigned);
    }
    Ok(attributes.to_der()?)
}

/// Without this, any holder of a certificate under the same root could be an authority.
fn is_for_time_stamps(certificate: &Certificate) -> bool {
    let Ok((_, x509)) = X509Certificate::from_der(&certificate.der) else {
        return false;
    };
    matches!(x509.extended_key_usage(), Ok(Some(usage)) if usage.value.time_stamping)
}

/// Authorities name their algorithm in several ways. Any that we trust in a certificate will do.
fn has_signed(certificate: &Certificate, message: &[u8], signature: &[u8]) -> bool {
    let Ok(key) = webpki::EndEntityCert::try_from(&certificate.der) else {
        return false;
    };
    let mut algorithms = signature_algorithms().all.iter();
    algorithms.any(|algorithm| key.verify_signature(*algorithm, message, signature).is_ok())
}

/// From a time such as `20260301090000.25Z`.
fn unix_seconds(time: &Any) -> Option<i64> {
    let text = str::from_utf8(time.value()).ok()?.strip_suffix('Z')?;
    let whole_seconds = text.split('.').next()?;

    let civil = DateTime::strptime("%Y%m%d%H%M%S", whole_seconds).ok()?;
    Some(TimeZone::UTC.to_timestamp(civil).ok()?.as_second())
}
