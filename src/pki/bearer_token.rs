//! The secrets with which operators and internal clients prove themselves. These are not FSC's access tokens.

use std::path::Path;

use aws_lc_rs::constant_time::verify_slices_are_equal;
use aws_lc_rs::hmac;
use http::{HeaderMap, HeaderValue};

use super::{FileError, read_secret};
use crate::standards::fsc::sha256;

/// A secret from a file, which a client sends as `Authorization: Bearer …`.
pub(crate) struct BearerToken {
    /// Hashes are compared, so that the time it takes does not tell the token's length.
    hash: [u8; 32],
}

impl BearerToken {
    pub(crate) fn read(path: &Path) -> Result<Self, FileError> {
        let secret = read_secret(path)?;
        let token = secret.trim();

        if token.is_empty() || !token.bytes().all(|byte| byte.is_ascii_graphic()) {
            let problem =
                "it must hold one token of printable ASCII; `openssl rand -hex 32` makes one";
            return Err(FileError::new(path, problem));
        }
        Ok(Self::new(token))
    }

    pub(crate) fn new(token: &str) -> Self {
        Self {
            hash: sha256(token.as_bytes()),
        }
    }

    /// The token in a request's `Authorization`.
    pub(crate) fn offered(headers: &HeaderMap) -> Option<&str> {
        Self::offered_in(headers.get(http::header::AUTHORIZATION)?)
    }

    /// The token in a header of the form `Bearer …`.
    pub(crate) fn offered_in(value: &HeaderValue) -> Option<&str> {
        let (scheme, token) = value.to_str().ok()?.split_once(' ')?;

        if scheme.eq_ignore_ascii_case("bearer") {
            Some(token.trim())
        } else {
            None
        }
    }

    /// Whether a client has offered this very token.
    pub(crate) fn matches(&self, offered: &str) -> bool {
        self.is_same_as(&Self::new(offered))
    }

    pub(crate) fn is_same_as(&self, other: &Self) -> bool {
        verify_slices_are_equal(&self.hash, &other.hash).is_ok()
    }

    /// Proof, for one `purpose`, that `message` comes from somebody who has this token. Hexadecimal.
    pub(crate) fn mac(&self, purpose: &str, message: &str) -> String {
        let key = hmac::Key::new(hmac::HMAC_SHA256, &self.hash);
        let signed = format!("{purpose} {message}");
        hex::encode(hmac::sign(&key, signed.as_bytes()))
    }

    /// Whether `mac` is what [`Self::mac`] gives for this purpose and message.
    pub(crate) fn verify_mac(&self, mac: &str, purpose: &str, message: &str) -> bool {
        let expected = self.mac(purpose, message);
        verify_slices_are_equal(expected.as_bytes(), mac.as_bytes()).is_ok()
    }
}

/// 256 random bits, in hexadecimal.
pub(crate) fn random_secret() -> String {
    let mut bytes = [0; 32];
    aws_lc_rs::rand::fill(&mut bytes).expect("the system has randomness");
    hex::encode(bytes)
}
