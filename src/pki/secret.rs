//! Bearer tokens from files.

use std::path::Path;

use aws_lc_rs::constant_time::verify_slices_are_equal;
use http::HeaderMap;

use super::{FileError, read_secret};
use crate::fsc::sha256;

/// Kept as a hash, so that comparing takes the same time whatever the lengths.
pub(crate) struct BearerToken([u8; 32]);

impl BearerToken {
    pub(crate) fn read(path: &Path) -> Result<Self, FileError> {
        match read_secret(path)?.trim() {
            token if token.is_empty() || !token.bytes().all(|byte| byte.is_ascii_graphic()) => {
                Err(FileError::new(path, "it must hold one token of printable ASCII; `openssl rand -hex 32` makes one"))
            }
            token => Ok(Self(sha256(token.as_bytes()))),
        }
    }

    /// The token in a request's `Authorization`.
    pub(crate) fn offered(headers: &HeaderMap) -> Option<&str> {
        let (scheme, token) = headers.get(http::header::AUTHORIZATION)?.to_str().ok()?.split_once(' ')?;
        scheme.eq_ignore_ascii_case("bearer").then_some(token.trim())
    }

    pub(crate) fn is(&self, offered: &str) -> bool {
        verify_slices_are_equal(&self.0, &sha256(offered.as_bytes())).is_ok()
    }
}
