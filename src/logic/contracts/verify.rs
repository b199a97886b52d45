//! Verifies another Peer's signature on a contract.

use std::fmt::Display;

use rustls::pki_types::CertificateDer;

use super::checks::CLOCK_SKEW_SECONDS;
use crate::adapters::peer_client::PeerClient;
use crate::adapters::store::Signature;
use crate::pki::{Certificate, Jws, JwsError, Trust, Usage, Verified};
use crate::standards::fsc::contract::{Content, KnownPeer, SignaturePayload, SignatureType};
use crate::standards::fsc::{self, ErrorCode, PeerId, Refusal};
use crate::support::text::printable;

/// The most certificates whose key is tried on a signature that names none of them.
const MAX_KEYS_TRIED: usize = 4;

/// A certificate and its intermediates, not yet verified.
pub(super) type Chain = Vec<CertificateDer<'static>>;

/// What becomes of a signature whose certificate is on a revocation list.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum RevokedKey {
    IsRefused,
    Counts,
}

/// Makes sure that `jws` is a signature of this `kind` on `content`, made with a certificate of `sender`.
///
/// Gives the chain of that certificate.
pub(super) async fn verify_signature(
    client: &PeerClient,
    jws: &str,
    content: &Content,
    kind: SignatureType,
    sender: &KnownPeer,
) -> Result<Chain, Refusal> {
    let jws = Jws::parse(jws).map_err(unparsable)?;
    check_payload(&jws, content, kind)?;

    let chain = fetch_signing_chain(client, sender, &jws).await?;
    let trust = &client.local().trust;
    let signer = trust.verify(&chain, Usage::Any).map_err(unverifiable)?;
    check_signer(&jws, &signer, &sender.id)?;
    Ok(chain)
}

/// The same for a signature that was made some time ago, with one of its signer's `chains`.
///
/// A certificate that has expired since must have been valid at the time that the signature gives.
pub(super) fn verify_earlier_signature<'a>(
    trust: &Trust,
    chains: &'a [Chain],
    content: &Content,
    signature: &Signature,
    revoked_key: RevokedKey,
) -> Result<&'a Chain, Refusal> {
    let jws = Jws::parse(&signature.jws).map_err(unparsable)?;
    let signed_at = check_payload(&jws, content, signature.kind)?;

    // A restore may have lost the certificate that it names. Another certificate for the same key proves as much.
    let named = chains.iter().find(|chain| is_named_by(&jws, chain));
    let mut latest = chains.iter().rev().take(MAX_KEYS_TRIED);
    let Some(chain) = named.or_else(|| latest.find(|chain| has_key_of(&jws, chain))) else {
        return Err(unverifiable("its certificate is not in the signer's JWKS"));
    };

    let now = fsc::now();
    let then = signed_at.min(now + CLOCK_SKEW_SECONDS);
    let signer = trust
        .verify_at(chain, Usage::Any, now)
        .or_else(|_| trust.verify_at(chain, Usage::Any, then))
        .map_err(unverifiable)?;

    if revoked_key == RevokedKey::IsRefused {
        signer.check_revocation(now).map_err(unverifiable)?;
    }
    check_signer(&jws, &signer, &signature.signer)?;
    Ok(chain)
}

/// Whether `jws` says that it was made after `earlier`, with another certificate. Neither is verified here.
pub(super) fn is_renewal_of(jws: &str, earlier: &str) -> bool {
    let (Ok(jws), Ok(earlier)) = (Jws::parse(jws), Jws::parse(earlier)) else {
        return false;
    };
    let signed_at = |jws: &Jws| {
        let payload = serde_json::from_slice::<SignaturePayload>(jws.unverified_payload());
        payload.ok().map(|payload| payload.signed_at)
    };

    jws.thumbprint() != earlier.thumbprint() && signed_at(&jws) > signed_at(&earlier)
}

/// Whether `jws` is a signature of this `kind` on `content` that was made with this very certificate.
pub(super) fn says_the_same(
    jws: &str,
    content: &Content,
    kind: SignatureType,
    certificate: &Certificate,
) -> bool {
    Jws::parse(jws).is_ok_and(|jws| {
        jws.thumbprint() == certificate.thumbprint
            && check_payload(&jws, content, kind).is_ok()
            && jws.verify(certificate).is_ok()
    })
}

fn check_signer(jws: &Jws, signer: &Verified, expected: &PeerId) -> Result<(), Refusal> {
    if let Err(why) = signer.require_peer(expected) {
        let message = format!("the signature: {why}");
        return Err(Refusal::new(ErrorCode::PeerIdSignatureMismatch, message));
    }

    jws.verify(signer.certificate()).map_err(unverifiable)?;
    Ok(())
}

/// Gives the time at which it says that it was signed.
fn check_payload(jws: &Jws, content: &Content, kind: SignatureType) -> Result<i64, Refusal> {
    let signed: SignaturePayload =
        serde_json::from_slice(jws.unverified_payload()).map_err(unverifiable)?;

    if signed.contract_content_hash != content.hash {
        let message = format!(
            "the signature is not for this content, whose hash is {}",
            content.hash
        );
        let code = ErrorCode::SignatureContentHashMismatch;
        return Err(content.refuse_other_hash(code, message));
    }
    if signed.r#type != kind {
        let reason = format!("its type is {}, and must be {kind}", signed.r#type);
        return Err(unverifiable(reason));
    }
    Ok(signed.signed_at)
}

/// Asks the sender's Manager for the certificate that the signature names.
async fn fetch_signing_chain(
    client: &PeerClient,
    sender: &KnownPeer,
    jws: &Jws<'_>,
) -> Result<Chain, Refusal> {
    let address = &sender.manager_address;
    let manager = client.manager(&sender.id, address);

    // The sender chose the address, so what we found there goes to our log, and is not for the sender to read.
    let jwks = manager.jwks().await.map_err(|error| {
        let reason = format!("Peer {} serves no JWKS at {address}", sender.id);
        unverifiable(reason).because(error)
    })?;

    for chain in jwks.chains() {
        if is_named_by(jws, &chain) {
            return Ok(chain);
        }
    }
    Err(unverifiable("its certificate is not in the sender's JWKS"))
}

fn is_named_by(jws: &Jws, chain: &Chain) -> bool {
    Certificate::thumbprint_of(&chain[0]) == jws.thumbprint()
}

fn has_key_of(jws: &Jws, chain: &Chain) -> bool {
    Certificate::from_der(&chain[0]).is_ok_and(|certificate| jws.verify(&certificate).is_ok())
}

fn unparsable(error: JwsError) -> Refusal {
    match error {
        JwsError::UnknownAlgorithm(_) => {
            let message = format!("the signature: {error}");
            Refusal::new(ErrorCode::UnknownAlgorithmSignature, message)
        }
        _ => unverifiable(error),
    }
}

pub(super) fn unverifiable(reason: impl Display) -> Refusal {
    let reason = printable(&reason.to_string());
    let message = format!("the signature cannot be verified: {reason}");
    Refusal::new(ErrorCode::SignatureVerificationFailed, message)
}
