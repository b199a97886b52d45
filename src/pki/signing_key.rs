//! A private key that makes JSON Web Signatures.
//!
//! This does not use jsonwebtoken, which would parse and check the key for every signature, and cannot sign with P-521.

use aws_lc_rs::encoding::{AsDer, Pkcs8V1Der};
use aws_lc_rs::error::Unspecified;
use aws_lc_rs::hkdf::{HKDF_SHA256, Salt};
use aws_lc_rs::rand::SystemRandom;
use aws_lc_rs::signature::{
    ECDSA_P256_SHA256_FIXED_SIGNING, ECDSA_P384_SHA384_FIXED_SIGNING,
    ECDSA_P521_SHA512_FIXED_SIGNING, EcdsaKeyPair, RSA_PKCS1_SHA512, RsaKeyPair,
};

#[derive(Debug)]
pub(super) enum SigningKey {
    Rsa(RsaKeyPair),
    Ecdsa {
        algorithm: &'static str,
        key: EcdsaKeyPair,
    },
}

impl SigningKey {
    /// Reads PKCS#8, PKCS#1 or SEC1.
    pub(super) fn from_der(der: &[u8]) -> Option<Self> {
        if let Ok(key) = RsaKeyPair::from_pkcs8(der).or_else(|_| RsaKeyPair::from_der(der)) {
            return Some(Self::Rsa(key));
        }

        for (algorithm, curve) in [
            ("ES256", &ECDSA_P256_SHA256_FIXED_SIGNING),
            ("ES384", &ECDSA_P384_SHA384_FIXED_SIGNING),
            ("ES512", &ECDSA_P521_SHA512_FIXED_SIGNING),
        ] {
            if let Ok(key) = EcdsaKeyPair::from_private_key_der(curve, der) {
                return Some(Self::Ecdsa { algorithm, key });
            }
        }
        None
    }

    /// The `alg` in the header of its signatures.
    pub(super) fn algorithm(&self) -> &'static str {
        match self {
            Self::Rsa(_) => "RS512",
            Self::Ecdsa { algorithm, .. } => algorithm,
        }
    }

    /// A secret that follows from this key and the `purpose` alone, and tells nothing about the key.
    pub(super) fn derive_secret(&self, purpose: &str) -> Result<[u8; 32], Unspecified> {
        let salt = Salt::new(HKDF_SHA256, b"kerfstok");
        let extracted = match self {
            Self::Rsa(key) => salt.extract(AsDer::<Pkcs8V1Der<'_>>::as_der(key)?.as_ref()),
            Self::Ecdsa { key, .. } => salt.extract(key.to_pkcs8v1()?.as_ref()),
        };

        let mut secret = [0; 32];
        let info = [purpose.as_bytes()];
        extracted.expand(&info, HKDF_SHA256)?.fill(&mut secret)?;
        Ok(secret)
    }

    pub(super) fn sign(&self, message: &[u8]) -> Result<Vec<u8>, Unspecified> {
        let random = SystemRandom::new();
        match self {
            Self::Rsa(key) => {
                let mut signature = vec![0; key.public_modulus_len()];
                key.sign(&RSA_PKCS1_SHA512, &random, message, &mut signature)?;
                Ok(signature)
            }
            Self::Ecdsa { key, .. } => {
                let signature = key.sign(&random, message)?;
                Ok(signature.as_ref().to_vec())
            }
        }
    }
}
