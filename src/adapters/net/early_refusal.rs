//! The requests that a listener refuses itself, and that its service therefore never sees.

use std::sync::Arc;

use http::{HeaderMap, StatusCode};

use super::caller::Caller;
use crate::standards::fsc::ErrorCode;

pub(crate) struct EarlyRefusal<'a> {
    pub(crate) caller: Option<&'a Caller>,
    /// `None` if the head could not be read.
    pub(crate) headers: Option<&'a HeaderMap>,
    pub(crate) status: StatusCode,
    pub(crate) code: Option<ErrorCode>,
}

pub(crate) type OnEarlyRefusal = Arc<dyn Fn(EarlyRefusal<'_>) + Send + Sync>;
