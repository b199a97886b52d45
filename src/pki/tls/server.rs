//! TLS for our listeners.

use std::io;
use std::sync::Arc;

use rustls::pki_types::{CertificateDer, UnixTime};
use rustls::server::danger::{ClientCertVerified, ClientCertVerifier};
use rustls::server::{ClientHello, NoServerSessionStorage, ResolvesServerCert};
use rustls::sign::CertifiedKey;
use rustls::{CertificateError, DistinguishedName, Error, OtherError, ServerConfig};

use super::failure::{explained, note_refusal};
use super::handshake::{verify_handshake_signatures, whole_chain};
use crate::pki::crypto_provider::PROVIDER;
use crate::pki::{Credential, Distrust, Live, TlsVersion, Trust, Usage, Verified};

/// How a listener proves itself, and whom it lets in.
#[derive(Debug, Clone)]
pub(crate) struct ServerTls {
    pub(crate) credential: Live<Credential>,
    pub(crate) clients: Clients,
}

/// Whom a listener lets in.
#[derive(Debug, Clone)]
pub(crate) enum Clients {
    /// Nobody is asked for a certificate.
    Anyone,
    /// Only those with a trusted certificate.
    Certified(Trust),
    /// Those with a trusted certificate. While the flag is set also those with none, who must prove themselves in
    /// another way.
    MaybeCertified(Trust, Live<bool>),
}

impl ServerTls {
    /// `protocols` are the versions of HTTP on offer, the preferred one first.
    pub(crate) fn config(&self, protocols: &[&[u8]]) -> Arc<ServerConfig> {
        let mut config = ServerConfig::builder_with_provider(PROVIDER.clone())
            .with_protocol_versions(self.min_version().and_later())
            .expect("the default provider has every version")
            .with_client_cert_verifier(Arc::new(self.clients.clone()))
            .with_cert_resolver(Arc::new(self.credential.clone()));

        config.alpn_protocols = protocols.iter().map(|protocol| protocol.to_vec()).collect();
        config.session_storage = Arc::new(NoServerSessionStorage {});
        config.send_tls13_tickets = 0;
        Arc::new(config)
    }

    /// Lets clients in without a certificate for as long as the flag is set.
    pub(crate) fn with_optional_certificate(mut self, is_optional: Live<bool>) -> Self {
        if let Clients::Certified(trust) = self.clients {
            self.clients = Clients::MaybeCertified(trust, is_optional);
        }
        self
    }

    /// Runs a handshake with a client. If that is refused, the error says who it claims to be.
    pub(crate) async fn explained<T>(
        &self,
        handshake: impl Future<Output = io::Result<T>>,
    ) -> io::Result<T> {
        explained(handshake, self.min_version()).await
    }

    fn min_version(&self) -> TlsVersion {
        let trust = self.clients.trust();
        trust.map(Trust::min_tls_version).unwrap_or_default()
    }
}

impl Clients {
    fn trust(&self) -> Option<&Trust> {
        match self {
            Self::Anyone => None,
            Self::MaybeCertified(trust, _) | Self::Certified(trust) => Some(trust),
        }
    }

    /// Verifies the chain that a client has shown. `None` for a client that is let in without one.
    pub(crate) fn identify(
        &self,
        chain: Option<&[CertificateDer<'_>]>,
    ) -> Result<Option<Verified>, Distrust> {
        let trust = match self {
            Self::Anyone => return Ok(None),
            _ if chain.is_none() && !self.client_auth_mandatory() => return Ok(None),
            Self::MaybeCertified(trust, _) | Self::Certified(trust) => trust,
        };

        let verified = trust.verify(chain.unwrap_or_default(), Usage::Client)?;
        Ok(Some(verified))
    }
}

impl ClientCertVerifier for Clients {
    fn offer_client_auth(&self) -> bool {
        !matches!(self, Self::Anyone)
    }

    fn client_auth_mandatory(&self) -> bool {
        match self {
            Self::Anyone => false,
            Self::Certified(_) => true,
            Self::MaybeCertified(_, is_optional) => !*is_optional.get(),
        }
    }

    fn root_hint_subjects(&self) -> &[DistinguishedName] {
        &[]
    }

    fn verify_client_cert(
        &self,
        leaf: &CertificateDer<'_>,
        intermediates: &[CertificateDer<'_>],
        _now: UnixTime,
    ) -> Result<ClientCertVerified, Error> {
        let chain = whole_chain(leaf, intermediates);
        match self.identify(Some(&chain)) {
            Ok(_) => Ok(ClientCertVerified::assertion()),
            Err(distrust) => {
                if let Some(trust) = self.trust() {
                    note_refusal(leaf, trust.naming(), &distrust);
                }
                Err(Error::InvalidCertificate(certificate_error(distrust)))
            }
        }
    }

    verify_handshake_signatures!();
}

/// The variant decides which TLS alert rustls sends, and that alert is all that the client gets to see.
fn certificate_error(distrust: Distrust) -> CertificateError {
    match distrust {
        Distrust::UnknownIssuer => CertificateError::UnknownIssuer,
        Distrust::Expired { .. } => CertificateError::Expired,
        Distrust::Revoked { .. } => CertificateError::Revoked,
        Distrust::RevocationUnknown { .. } => CertificateError::UnknownRevocationStatus,
        Distrust::Invalid(_) => CertificateError::Other(OtherError(Arc::new(distrust))),
    }
}

/// Each handshake takes the credential of that moment, so a renewal needs no new configuration.
impl ResolvesServerCert for Live<Credential> {
    fn resolve(&self, _hello: ClientHello<'_>) -> Option<Arc<CertifiedKey>> {
        Some(self.get().for_tls())
    }
}
