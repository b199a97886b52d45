//! Certificates, TLS configurations, revocation lists and JSON Web Signatures.

mod bearer_token;
mod certificate;
mod credential;
mod credential_files;
mod crypto_provider;
#[cfg(feature = "cli")]
pub(crate) mod development;
mod distrust;
mod file_contents;
mod file_error;
mod jwks;
pub(crate) mod jws;
mod local_peer;
mod naming;
mod reload;
mod revocation;
mod signing_key;
#[cfg(feature = "cli")]
pub(crate) mod time_stamp;
pub(crate) mod tls;
mod tls_version;
mod token_verifier;
mod trust;

pub(crate) use bearer_token::{BearerToken, random_secret};
pub(crate) use certificate::{Certificate, chain_from};
pub(crate) use credential::Credential;
pub(crate) use credential_files::CredentialFiles;
pub(crate) use distrust::Distrust;
pub(crate) use file_contents::{read_certificates, read_secret};
pub(crate) use file_error::FileError;
pub(crate) use jwks::Jwks;
pub(crate) use jws::{Jws, JwsError};
pub(crate) use local_peer::LocalPeer;
pub(crate) use naming::{Naming, Peer, SubjectField};
pub(crate) use reload::{Live, Reloader};
pub(crate) use revocation::{RevocationPolicy, Revocations, SignedList};
pub(crate) use tls_version::TlsVersion;
pub(crate) use token_verifier::TokenRejection;
pub use token_verifier::{InvalidSigner, TokenVerifier};
pub(crate) use trust::{Trust, Usage, Verified};
