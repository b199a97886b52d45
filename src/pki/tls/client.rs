//! TLS for the connections that we make.

use std::io;
use std::sync::Arc;

use rustls::client::danger::{ServerCertVerified, ServerCertVerifier};
use rustls::client::{ResolvesClientCert, Resumption};
use rustls::pki_types::{CertificateDer, ServerName, UnixTime};
use rustls::sign::CertifiedKey;
use rustls::{ClientConfig, Error, OtherError, SignatureScheme, SupportedProtocolVersion};

use super::any_server::AnyServer;
use super::failure::explained;
use super::handshake::{verify_handshake_signatures, whole_chain};
use crate::pki::crypto_provider::PROVIDER;
use crate::pki::{Credential, Distrust, Live, TlsVersion, Trust, Usage, Verified};
use crate::standards::fsc::PeerId;

/// Whom a client expects, and how it proves itself.
#[derive(Debug, Clone)]
pub(crate) struct ClientTls {
    pub(crate) server: ExpectedServer,
    pub(crate) credential: Option<Live<Credential>>,
}

/// What a server must show.
#[derive(Debug, Clone)]
pub(crate) enum ExpectedServer {
    /// A trusted certificate for the host, holding this Peer ID.
    Peer(Trust, PeerId),
    /// A trusted certificate for the host.
    Host(Trust),
    /// A trusted certificate for any host: PostgreSQL's `verify-ca`.
    Chain(Trust),
    /// Encryption without authentication: PostgreSQL's `prefer` and `require`, and revocation lists.
    Anything,
}

impl ClientTls {
    /// `protocols` are the versions of HTTP on offer, the preferred one first.
    pub(crate) fn config(&self, protocols: &[&[u8]]) -> ClientConfig {
        self.config_for_versions(protocols, self.min_version().and_later())
    }

    /// The same, with only these versions of TLS, of which there must be at least one.
    pub(crate) fn config_for_versions(
        &self,
        protocols: &[&[u8]],
        versions: &[&'static SupportedProtocolVersion],
    ) -> ClientConfig {
        let verifier: Arc<dyn ServerCertVerifier> = match &self.server {
            ExpectedServer::Anything => Arc::new(AnyServer),
            expected => Arc::new(expected.clone()),
        };
        let builder = ClientConfig::builder_with_provider(PROVIDER.clone())
            .with_protocol_versions(versions)
            .expect("the default provider has every version")
            .dangerous()
            .with_custom_certificate_verifier(verifier);

        let mut config = match &self.credential {
            Some(credential) => builder.with_client_cert_resolver(Arc::new(credential.clone())),
            None => builder.with_no_client_auth(),
        };
        config.alpn_protocols = protocols.iter().map(|protocol| protocol.to_vec()).collect();
        config.resumption = Resumption::disabled();
        config
    }

    /// Runs a handshake with a server, and puts its failure in words.
    pub(crate) async fn explained<T>(
        &self,
        handshake: impl Future<Output = io::Result<T>>,
    ) -> io::Result<T> {
        explained(handshake, self.min_version()).await
    }

    fn min_version(&self) -> TlsVersion {
        match &self.server {
            ExpectedServer::Peer(trust, _) => trust.min_tls_version(),
            _ => TlsVersion::default(),
        }
    }
}

impl ExpectedServer {
    /// Checks a server's chain. `None` when nothing is expected of it.
    pub(crate) fn identify(
        &self,
        chain: &[CertificateDer<'_>],
        host: &str,
    ) -> Result<Option<Verified>, Distrust> {
        let verified = match self {
            Self::Peer(trust, expected) => {
                let verified = verify_for_host(trust, chain, host)?;
                verified.require_peer(expected)?;
                if let Some(revocations) = trust.revocations() {
                    revocations.require_tried()?;
                }
                verified
            }
            Self::Host(trust) => verify_for_host(trust, chain, host)?,
            Self::Chain(trust) => trust.verify(chain, Usage::Server)?,
            Self::Anything => return Ok(None),
        };
        Ok(Some(verified))
    }
}

fn verify_for_host(
    trust: &Trust,
    chain: &[CertificateDer<'_>],
    host: &str,
) -> Result<Verified, Distrust> {
    let verified = trust.verify(chain, Usage::Server)?;

    let leaf = verified.certificate();
    if !leaf.covers(host) {
        let reason = format!("it is not for {host}, but for {:?}", leaf.dns_names);
        return Err(Distrust::Invalid(reason));
    }
    Ok(verified)
}

impl ServerCertVerifier for ExpectedServer {
    fn verify_server_cert(
        &self,
        leaf: &CertificateDer<'_>,
        intermediates: &[CertificateDer<'_>],
        name: &ServerName<'_>,
        _ocsp_response: &[u8],
        _now: UnixTime,
    ) -> Result<ServerCertVerified, Error> {
        let chain = whole_chain(leaf, intermediates);
        match self.identify(&chain, &name.to_str()) {
            Ok(_) => Ok(ServerCertVerified::assertion()),
            Err(distrust) => Err(Error::Other(OtherError(Arc::new(distrust)))),
        }
    }

    verify_handshake_signatures!();
}

impl ResolvesClientCert for Live<Credential> {
    fn resolve(
        &self,
        _root_hints: &[&[u8]],
        _schemes: &[SignatureScheme],
    ) -> Option<Arc<CertifiedKey>> {
        Some(self.get().for_tls())
    }

    fn has_certs(&self) -> bool {
        true
    }
}
