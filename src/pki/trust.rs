//! Decides whether a certificate chain is trusted, and keeps deciding for as long as its connection lasts.

use std::path::PathBuf;
use std::sync::{Arc, LazyLock};
use std::time::Duration;

use rustls::pki_types::{CertificateDer, UnixTime};
use webpki::{EndEntityCert, ExtendedKeyUsageValidator, KeyPurposeIdIter, KeyUsage};

use super::crypto_provider::signature_algorithms;
use super::{
    Certificate, Distrust, FileError, Live, Naming, Peer, Reloader, Revocations, TlsVersion,
    read_certificates,
};
use crate::standards::fsc::{self, ErrorCode, PeerId, Refusal};

/// Trust anchors, with the revocation lists and naming rules that go with them. Cheap to clone.
#[derive(Debug, Clone)]
pub(crate) struct Trust(Arc<Rules>);

#[derive(Debug)]
struct Rules {
    anchors: Live<Vec<Certificate>>,
    /// Only a Group's certificates are checked for revocation.
    revocations: Option<Revocations>,
    naming: Naming,
    min_tls_version: TlsVersion,
}

/// What a certificate is presented for.
#[derive(Clone, Copy)]
pub(crate) enum Usage {
    Client,
    Server,
    /// A signature, for which FSC names no key purpose.
    Any,
}

/// A chain that reached a trust anchor.
#[derive(Debug)]
pub(crate) struct Verified {
    /// The leaf, each issuer in turn, and the trust anchor. Only the leaf, if that is itself an anchor.
    path: Vec<Certificate>,
    /// The holder, or why the leaf names none. Not every connection is with a Peer, so that is no error yet.
    peer: Result<Peer, String>,
    trust: Trust,
}

impl Trust {
    /// The trust of a Group.
    pub(crate) fn group(
        anchors: Live<Vec<Certificate>>,
        revocations: Revocations,
        naming: Naming,
    ) -> Self {
        Self::group_with_tls(anchors, revocations, naming, TlsVersion::default())
    }

    /// The same, for a Group that says which versions of TLS its Peers use.
    pub(crate) fn group_with_tls(
        anchors: Live<Vec<Certificate>>,
        revocations: Revocations,
        naming: Naming,
        min_tls_version: TlsVersion,
    ) -> Self {
        Self(Arc::new(Rules {
            anchors,
            revocations: Some(revocations),
            naming,
            min_tls_version,
        }))
    }

    /// Trust in some CAs, or in a self-signed certificate, for connections within the organisation.
    pub(crate) fn internal(anchors: Live<Vec<Certificate>>) -> Self {
        Self(Arc::new(Rules {
            anchors,
            revocations: None,
            naming: Naming::default(),
            min_tls_version: TlsVersion::default(),
        }))
    }

    /// For signatures that are judged without a configuration, and so without revocation lists.
    #[cfg(feature = "cli")]
    pub(crate) fn offline(anchors: Vec<Certificate>, naming: Naming) -> Self {
        Self(Arc::new(Rules {
            anchors: Live::new(anchors),
            revocations: None,
            naming,
            min_tls_version: TlsVersion::default(),
        }))
    }

    /// For a server that is reached without TLS.
    pub(crate) fn nobody() -> Self {
        Self::internal(Live::new(Vec::new()))
    }

    /// Trust in the CAs of the operating system, which are read once.
    pub(crate) fn system() -> Self {
        static SYSTEM: LazyLock<Trust> = LazyLock::new(|| {
            let installed = rustls_native_certs::load_native_certs().certs;
            let anchors = installed
                .iter()
                .filter_map(|der| Certificate::from_der(der).ok())
                .collect();
            Trust::internal(Live::new(anchors))
        });
        SYSTEM.clone()
    }

    /// All the certificates in these files, now and after the files have changed.
    pub(crate) fn watch_anchors(
        paths: Vec<PathBuf>,
        reloader: &mut Reloader,
    ) -> Result<Live<Vec<Certificate>>, FileError> {
        reloader.watch(paths.clone(), move || {
            let mut anchors = Vec::new();
            for path in &paths {
                anchors.extend(read_certificates(path)?);
            }
            Ok(anchors)
        })
    }

    pub(crate) fn anchors(&self) -> Arc<Vec<Certificate>> {
        self.0.anchors.get()
    }

    pub(crate) fn naming(&self) -> &Naming {
        &self.0.naming
    }

    pub(crate) fn min_tls_version(&self) -> TlsVersion {
        self.0.min_tls_version
    }

    pub(crate) fn revocations(&self) -> Option<&Revocations> {
        self.0.revocations.as_ref()
    }

    /// Verifies a chain, leaf first, as of now.
    pub(crate) fn verify(
        &self,
        chain: &[CertificateDer<'_>],
        usage: Usage,
    ) -> Result<Verified, Distrust> {
        let verified = self.verify_at(chain, usage, fsc::now())?;
        verified.recheck()?;
        Ok(verified)
    }

    /// Verifies a chain that signs for `peer`, as of now.
    pub(crate) fn verify_signer(
        &self,
        chain: &[CertificateDer<'_>],
        peer: &PeerId,
    ) -> Result<Verified, Distrust> {
        let verified = self.verify(chain, Usage::Any)?;
        verified.require_peer(peer)?;
        Ok(verified)
    }

    /// Verifies that a chain was valid at a Unix second. Revocation is left out: no list says how things stood then.
    pub(crate) fn verify_at(
        &self,
        chain: &[CertificateDer<'_>],
        usage: Usage,
        at: i64,
    ) -> Result<Verified, Distrust> {
        let leaf = parse(chain.first().ok_or(Distrust::UnknownIssuer)?)?;
        let anchors = self.anchors();

        // A self-signed certificate that is itself an anchor has no path to build.
        let mut path = vec![leaf.clone()];
        let is_anchor = leaf.is_self_issued() && anchors.contains(&leaf);
        if !is_anchor {
            path.extend(verified_issuers(&leaf, chain, &anchors, usage, at)?);
        }

        Ok(Verified {
            peer: leaf.peer(self.naming()),
            path,
            trust: self.clone(),
        })
    }
}

/// Has webpki verify a path from `leaf`, the first of `chain`. Gives each issuer in turn, and last the trust anchor.
fn verified_issuers(
    leaf: &Certificate,
    chain: &[CertificateDer<'_>],
    anchors: &[Certificate],
    usage: Usage,
    at: i64,
) -> Result<Vec<Certificate>, Distrust> {
    // The two lists run side by side, to find our certificate for the anchor that webpki chooses.
    let mut webpki_anchors = Vec::new();
    let mut anchor_certificates = Vec::new();
    for certificate in anchors {
        if let Ok(anchor) = webpki::anchor_from_trusted_cert(&certificate.der) {
            webpki_anchors.push(anchor);
            anchor_certificates.push(certificate);
        }
    }

    let time = UnixTime::since_unix_epoch(Duration::from_secs(at.try_into().unwrap_or(0)));
    let to_distrust = |error| distrust_for(error, leaf, chain, usage);
    let end_entity = EndEntityCert::try_from(&chain[0]).map_err(to_distrust)?;
    let path = end_entity
        .verify_for_usage(
            signature_algorithms().all,
            &webpki_anchors,
            &chain[1..],
            time,
            usage,
            None, // Revocation is checked by `Verified::recheck`. The module `revocation` says why.
            None,
        )
        .map_err(to_distrust)?;

    let mut issuers = Vec::new();
    for intermediate in path.intermediate_certificates() {
        issuers.push(parse(&intermediate.der())?);
    }
    let chosen = webpki_anchors
        .iter()
        .position(|anchor| anchor == path.anchor())
        .ok_or(Distrust::UnknownIssuer)?;
    issuers.push(anchor_certificates[chosen].clone());
    Ok(issuers)
}

fn distrust_for(
    error: webpki::Error,
    leaf: &Certificate,
    chain: &[CertificateDer<'_>],
    usage: Usage,
) -> Distrust {
    match error {
        webpki::Error::UnknownIssuer => Distrust::UnknownIssuer,
        webpki::Error::CertExpired { not_after, .. } => {
            // webpki says when a certificate expired, and not which one.
            let at = i64::try_from(not_after.as_secs()).unwrap_or(i64::MAX);
            let expired = chain
                .iter()
                .filter_map(|der| Certificate::from_der(der).ok())
                .find(|certificate| certificate.not_after == at);

            let subject = expired.as_ref().unwrap_or(leaf).subject.to_string();
            Distrust::Expired { subject, at }
        }
        webpki::Error::CertNotValidYet { not_before, .. } => {
            let start = fsc::rfc3339(not_before.as_secs().cast_signed());
            Distrust::Invalid(format!("it is not valid until {start}"))
        }
        webpki::Error::RequiredEkuNotFoundContext(_) => {
            let purpose = match usage {
                Usage::Server => "serverAuth",
                Usage::Client | Usage::Any => "clientAuth",
            };
            Distrust::Invalid(format!("its extended key usage lacks {purpose}"))
        }
        // Mostly a root of the same name as the right one.
        webpki::Error::InvalidSignatureForPublicKey => Distrust::Invalid(
            "the CA that it names, among the trust anchors or in its chain, has not signed it"
                .into(),
        ),
        other => Distrust::Invalid(other.to_string()),
    }
}

fn parse(der: &[u8]) -> Result<Certificate, Distrust> {
    Certificate::from_der(der).map_err(|error| Distrust::Invalid(error.to_string()))
}

impl Verified {
    /// The leaf.
    pub(crate) fn certificate(&self) -> &Certificate {
        &self.path[0]
    }

    #[cfg(feature = "cli")]
    pub(crate) fn path(&self) -> &[Certificate] {
        &self.path
    }

    /// The Peer that holds the certificate.
    pub(crate) fn peer(&self) -> Result<&Peer, Refusal> {
        self.peer
            .as_ref()
            .map_err(|reason| Refusal::new(ErrorCode::PeerCertificateVerificationFailed, reason))
    }

    pub(crate) fn require_peer(&self, expected: &PeerId) -> Result<(), Distrust> {
        match &self.peer {
            Ok(peer) if peer.id == *expected => Ok(()),
            Ok(Peer { id, .. }) => Err(Distrust::Invalid(format!(
                "it belongs to Peer {id}, not to Peer {expected}"
            ))),
            Err(reason) => Err(Distrust::Invalid(reason.clone())),
        }
    }

    /// Checks what can change after a handshake: the anchors, the time and the revocation lists.
    ///
    /// This is cheap, for the chain's signatures are not verified again.
    pub(crate) fn recheck(&self) -> Result<(), Distrust> {
        let now = fsc::now();
        if !self.is_anchor_still_trusted() {
            return Err(Distrust::UnknownIssuer);
        }

        for certificate in self.certificates_that_expire() {
            if certificate.not_after < now {
                return Err(Distrust::Expired {
                    subject: certificate.subject.to_string(),
                    at: certificate.not_after,
                });
            }
        }

        self.check_revocation(now)
    }

    /// Checks the revocation lists alone, so also for a chain that has expired.
    pub(crate) fn check_revocation(&self, now: i64) -> Result<(), Distrust> {
        match self.trust.revocations() {
            Some(revocations) => revocations.check(&self.path, now),
            None => Ok(()),
        }
    }

    /// By its key, so that renewing an anchor's certificate ends no connection.
    fn is_anchor_still_trusted(&self) -> bool {
        let used = &self.path[self.path.len() - 1];
        let anchors = self.trust.anchors();
        anchors
            .iter()
            .any(|anchor| anchor.public_key == used.public_key)
    }

    /// As in webpki, an anchor's dates do not count. Those of a leaf do, also if it is its own anchor.
    fn certificates_that_expire(&self) -> &[Certificate] {
        match self.path.as_slice() {
            [below_anchor @ .., _anchor] if !below_anchor.is_empty() => below_anchor,
            only_leaf => only_leaf,
        }
    }
}

impl ExtendedKeyUsageValidator for Usage {
    fn validate(&self, purposes: KeyPurposeIdIter<'_, '_>) -> Result<(), webpki::Error> {
        match self {
            Self::Client => KeyUsage::client_auth().validate(purposes),
            Self::Server => KeyUsage::server_auth().validate(purposes),
            Self::Any => Ok(()),
        }
    }
}
