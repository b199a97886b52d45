//! How calls end: every call is counted in the metrics, and those that fail are kept.
//!
//! An `Observer` follows each `Call` to the end of its answer, and `diagnosis` says what went wrong. The
//! `FailureLog` holds that in a bounded `backlog`, which a job writes.

mod backlog;
mod body;
mod call;
mod diagnosis;
mod failure_log;
mod jobs;
mod names;
mod observe;
mod observer;
mod series;

pub(crate) use failure_log::FailureLog;
pub(crate) use jobs::{PurgeFailures, WriteFailures};
pub(crate) use names::Names;
pub(crate) use observe::observe;
pub(crate) use observer::Observer;
