//! The calls that failed at our gateways.

mod failure;
mod query;
mod rows;

pub(crate) use failure::{Ending, Failure, FailureKey, FailureKind, Hop, parse_direction};
pub(crate) use query::{FailurePage, FailureQuery, StatusFilter};
