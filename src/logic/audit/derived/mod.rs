//! What is derived from sealed rows, and decides which of them a reader is shown: keys, digests, time ranges, counts.
//!
//! None of it is signed. It is worked out again from the rows, and compared. Each comparison gives a *mismatch*, which
//! `verify` reports and `rebuild` repairs.

mod batch;
mod counts;
mod findings;
mod rebuilder;
mod tables;

pub(super) use findings::{DerivedFindings, check_whole_log};
pub(crate) use rebuilder::{Rebuilder, Rebuilt};
