//! A foreign Group's certificates, revocation lists and signatures.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use aws_lc_rs::rand::SystemRandom;
use aws_lc_rs::signature::{self as aws, EcdsaKeyPair, RsaKeyPair};
use base64::prelude::{BASE64_STANDARD, BASE64_URL_SAFE_NO_PAD, Engine};
use rcgen::{
    CertificateParams, DistinguishedName, DnType, IsCa, Issuer, KeyPair, KeyUsagePurpose,
    SignatureAlgorithm,
};
use rustls::crypto::CryptoProvider;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::server::WebPkiClientVerifier;
use rustls::{ClientConfig, RootCertStore, ServerConfig};
use serde_json::{Value, json};
use sha2::{Digest, Sha256};
use time::{Duration, OffsetDateTime};

/// The field of a subject that holds the Peer ID: `serialNumber`.
const PEER_ID_FIELD: [u64; 4] = [2, 5, 4, 5];

/// A CA or a Peer.
pub(crate) struct Identity {
    /// The Peer ID. It is empty if the certificate has none.
    pub(crate) id: String,
    pub(crate) key: KeyPair,
    pub(crate) certificate: rcgen::Certificate,
    /// The certificate and its intermediates.
    pub(crate) pem_path: PathBuf,
    pub(crate) key_path: PathBuf,
    params: CertificateParams,
    issuer: Option<Arc<Identity>>,
}

pub(crate) fn base64url(bytes: impl AsRef<[u8]>) -> String {
    BASE64_URL_SAFE_NO_PAD.encode(bytes)
}

/// What a JWS says. Its signature is not checked.
pub(crate) fn jws_payload(jws: &str) -> Value {
    let encoded = jws.split('.').nth(1).unwrap();
    let payload = BASE64_URL_SAFE_NO_PAD.decode(encoded).unwrap();
    serde_json::from_slice(&payload).unwrap()
}

pub(crate) fn in_seconds(seconds: i64) -> OffsetDateTime {
    OffsetDateTime::now_utc() + Duration::seconds(seconds)
}

pub(crate) fn new_key() -> KeyPair {
    key_for(&rcgen::PKCS_ECDSA_P256_SHA256)
}

pub(crate) fn key_for(algorithm: &'static SignatureAlgorithm) -> KeyPair {
    KeyPair::generate_for(algorithm).unwrap()
}

pub(crate) fn crypto_provider() -> Arc<CryptoProvider> {
    Arc::new(rustls::crypto::aws_lc_rs::default_provider())
}

impl Identity {
    /// A CA. Like some real ones, it has no organisation in its name.
    pub(crate) fn authority(folder: &Path, name: &str, issuer: Option<&Arc<Self>>) -> Arc<Self> {
        let mut params = Self::params(name);
        params.is_ca = IsCa::Ca(rcgen::BasicConstraints::Unconstrained);
        params.key_usages = vec![KeyUsagePurpose::KeyCertSign, KeyUsagePurpose::CrlSign];
        Self::sign(folder, name, "", new_key(), params, issuer.cloned())
    }

    pub(crate) fn issue(self: &Arc<Self>, name: &str, peer_id: &str) -> Arc<Self> {
        self.issue_with(name, peer_id, new_key(), |_| {})
    }

    /// Writes `<name>.pem` and `<name>.key` beside the files of this CA.
    pub(crate) fn issue_with(
        self: &Arc<Self>,
        name: &str,
        peer_id: &str,
        key: KeyPair,
        change: impl FnOnce(&mut CertificateParams),
    ) -> Arc<Self> {
        let mut params = Self::params(name);
        let subject = &mut params.distinguished_name;
        subject.push(DnType::OrganizationName, format!("Gemeente {name}"));
        if !peer_id.is_empty() {
            subject.push(DnType::CustomDnType(PEER_ID_FIELD.into()), peer_id);
        }
        change(&mut params);

        let folder = self.pem_path.parent().unwrap();
        Self::sign(folder, name, peer_id, key, params, Some(self.clone()))
    }

    /// A revocation list in DER, which is due after `seconds`. A negative number makes an outdated list.
    pub(crate) fn crl(&self, revoked: &[&Self], seconds: i64) -> Vec<u8> {
        let mut revoked_certs = Vec::new();
        for identity in revoked {
            revoked_certs.push(rcgen::RevokedCertParams {
                serial_number: identity.params.serial_number.clone().unwrap(),
                revocation_time: in_seconds(-60),
                reason_code: None,
                invalidity_date: None,
            });
        }

        let params = rcgen::CertificateRevocationListParams {
            this_update: in_seconds(seconds.min(0) - 60),
            next_update: in_seconds(seconds),
            crl_number: 1.into(),
            issuing_distribution_point: None,
            revoked_certs,
            key_identifier_method: rcgen::KeyIdMethod::Sha256,
        };
        let list = params.signed_by(&self.as_issuer()).unwrap();
        list.der().to_vec()
    }

    pub(crate) fn root(&self) -> &Self {
        match &self.issuer {
            Some(issuer) => issuer.root(),
            None => self,
        }
    }

    pub(crate) fn thumbprint(&self) -> String {
        base64url(Sha256::digest(self.certificate.der()))
    }

    /// This certificate and its intermediates, without the root.
    pub(crate) fn chain(&self) -> Vec<&rcgen::Certificate> {
        let mut chain = Vec::new();
        let mut link = self;
        while let Some(issuer) = &link.issuer {
            chain.push(&link.certificate);
            link = issuer;
        }
        chain
    }

    /// The chain as a JWK has it.
    pub(crate) fn x5c(&self) -> Vec<String> {
        let chain = self.ders();
        chain
            .iter()
            .map(|der| BASE64_STANDARD.encode(der))
            .collect()
    }

    /// The thumbprint in it is wrong on purpose, because a reader must compute that from the certificate.
    pub(crate) fn jwks(&self) -> Value {
        json!({"keys": [{"kty": "EC", "x5c": self.x5c(), "x5t#s256": "not to be believed"}]})
    }

    /// A compact JWS. With an algorithm that FSC does not allow, the signature is rubbish.
    pub(crate) fn jws(&self, alg: &str, payload: &Value) -> String {
        let header = json!({"alg": alg, "x5t#S256": self.thumbprint()});
        let header = base64url(header.to_string());
        let payload = base64url(payload.to_string());
        let signed = format!("{header}.{payload}");

        let signature = match alg {
            "ES256" => self.sign_ecdsa(&aws::ECDSA_P256_SHA256_FIXED_SIGNING, &signed),
            "ES384" => self.sign_ecdsa(&aws::ECDSA_P384_SHA384_FIXED_SIGNING, &signed),
            "ES512" => self.sign_ecdsa(&aws::ECDSA_P521_SHA512_FIXED_SIGNING, &signed),
            "RS256" => self.sign_rsa(&aws::RSA_PKCS1_SHA256, &signed),
            "RS384" => self.sign_rsa(&aws::RSA_PKCS1_SHA384, &signed),
            "RS512" => self.sign_rsa(&aws::RSA_PKCS1_SHA512, &signed),
            _ => vec![0; 32],
        };
        format!("{signed}.{}", base64url(signature))
    }

    /// Shows this certificate, and trusts the root of `server`.
    pub(crate) fn client_tls(&self, server: &Self) -> ClientConfig {
        ClientConfig::builder_with_provider(crypto_provider())
            .with_safe_default_protocol_versions()
            .unwrap()
            .with_root_certificates(server.roots())
            .with_client_auth_cert(self.ders(), self.private_key())
            .unwrap()
    }

    /// Shows no certificate, and trusts the root of this one.
    pub(crate) fn anonymous_tls(&self) -> ClientConfig {
        ClientConfig::builder_with_provider(crypto_provider())
            .with_safe_default_protocol_versions()
            .unwrap()
            .with_root_certificates(self.roots())
            .with_no_client_auth()
    }

    /// Demands a client certificate under the same root.
    pub(crate) fn server_tls(&self) -> ServerConfig {
        let roots = Arc::new(self.roots());
        let clients = WebPkiClientVerifier::builder_with_provider(roots, crypto_provider());

        ServerConfig::builder_with_provider(crypto_provider())
            .with_safe_default_protocol_versions()
            .unwrap()
            .with_client_cert_verifier(clients.build().unwrap())
            .with_single_cert(self.ders(), self.private_key())
            .unwrap()
    }

    /// The settings of a listener that shows this certificate, and demands one under the same root.
    pub(crate) fn listener_settings(&self) -> Value {
        json!({
            "certificate": self.pem_path,
            "key": self.key_path,
            "client_ca": [self.root().pem_path],
        })
    }

    fn sign_ecdsa(&self, curve: &'static aws::EcdsaSigningAlgorithm, text: &str) -> Vec<u8> {
        let key = EcdsaKeyPair::from_pkcs8(curve, self.key.serialized_der()).unwrap();
        let signature = key.sign(&SystemRandom::new(), text.as_bytes()).unwrap();
        signature.as_ref().to_vec()
    }

    fn sign_rsa(&self, padding: &'static dyn aws::RsaEncoding, text: &str) -> Vec<u8> {
        let key = RsaKeyPair::from_pkcs8(self.key.serialized_der()).unwrap();
        let random = SystemRandom::new();

        let mut signature = vec![0; key.public_modulus_len()];
        key.sign(padding, &random, text.as_bytes(), &mut signature)
            .unwrap();
        signature
    }

    fn as_issuer(&self) -> Issuer<'_, &KeyPair> {
        Issuer::from_params(&self.params, &self.key)
    }

    fn roots(&self) -> RootCertStore {
        let mut roots = RootCertStore::empty();
        roots.add(self.root().certificate.der().clone()).unwrap();
        roots
    }

    fn ders(&self) -> Vec<CertificateDer<'static>> {
        self.chain().iter().map(|link| link.der().clone()).collect()
    }

    fn private_key(&self) -> PrivateKeyDer<'static> {
        PrivateKeyDer::Pkcs8(self.key.serialize_der().into())
    }

    fn params(name: &str) -> CertificateParams {
        let hosts = ["localhost".to_owned(), "127.0.0.1".to_owned()];
        let mut params = CertificateParams::new(hosts).unwrap();

        params.distinguished_name = DistinguishedName::new();
        params.distinguished_name.push(DnType::CommonName, name);
        params.serial_number = Some(uuid::Uuid::new_v4().as_bytes().to_vec().into());
        params.not_before = OffsetDateTime::now_utc() - Duration::days(1);
        params.not_after = OffsetDateTime::now_utc() + Duration::days(365);
        params
    }

    fn sign(
        folder: &Path,
        name: &str,
        id: &str,
        key: KeyPair,
        params: CertificateParams,
        issuer: Option<Arc<Self>>,
    ) -> Arc<Self> {
        let certificate = match &issuer {
            Some(issuer) => params.signed_by(&key, &issuer.as_issuer()),
            None => params.self_signed(&key),
        };

        let identity = Self {
            id: id.to_owned(),
            key,
            certificate: certificate.unwrap(),
            pem_path: folder.join(format!("{name}.pem")),
            key_path: folder.join(format!("{name}.key")),
            params,
            issuer,
        };
        identity.write_files();
        Arc::new(identity)
    }

    fn write_files(&self) {
        let mut pem = self.certificate.pem();
        for intermediate in self.chain().iter().skip(1) {
            pem += &intermediate.pem();
        }

        std::fs::write(&self.pem_path, pem).unwrap();
        std::fs::write(&self.key_path, self.key.serialize_pem()).unwrap();
    }
}
