//! Hides the position in a cursor, for two positions tell how many other Peers' records lie between them.
//!
//! A position is wrapped with AES Key Wrap (RFC 3394). That needs no nonce, so one place always has the same cursor, and
//! it notices a cursor that was changed or is of another key. The key is in the database, so that it goes wherever the
//! log goes.

use aws_lc_rs::key_wrap::{AES_256, AesKek, KeyWrap};

use super::error::StoreError;
use crate::standards::fsc::{Cursor, HIDDEN_PLACE_BYTES, Place};

pub(super) type Secret = [u8; 32];

pub(crate) struct CursorKey {
    pub(super) secret: Secret,
    /// The last position that release 0.1.0 can have given out.
    pub(crate) plain_through: i64,
}

impl CursorKey {
    pub(super) fn hide(&self, cursor: Cursor) -> Result<Cursor, StoreError> {
        let Place::Plain(position) = cursor.place else {
            return Ok(cursor);
        };

        // Key wrap takes no less than 16 bytes.
        let plain = i128::from(position).to_be_bytes();
        let mut hidden = [0; HIDDEN_PLACE_BYTES];
        let wrapped = self.cipher()?.wrap(&plain, &mut hidden);
        wrapped.map_err(StoreError::invalid)?;

        Ok(Cursor {
            place: Place::Hidden(hidden),
            ..cursor
        })
    }

    pub(super) fn reveal(&self, hidden: &[u8; HIDDEN_PLACE_BYTES]) -> Result<i64, StoreError> {
        let mut plain = [0; 16];
        let unwrapped = self.cipher()?.unwrap(hidden, &mut plain);
        unwrapped.map_err(|_| StoreError::UnknownCursor)?;

        i64::try_from(i128::from_be_bytes(plain)).map_err(|_| StoreError::UnknownCursor)
    }

    fn cipher(&self) -> Result<AesKek, StoreError> {
        AesKek::new(&AES_256, &self.secret).map_err(StoreError::invalid)
    }
}
