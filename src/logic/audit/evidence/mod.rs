//! Proves one call to somebody who has neither log.
//!
//! The [`Collector`] makes the [`Evidence`], and the [`Checker`] judges it with nothing but trust anchors. The collector
//! puts nothing in that the checker would refuse. docs/formats.md describes the file.

mod call;
mod check;
mod check_contract;
mod check_signer;
mod collect;
mod collect_contract;
mod collect_error;
mod collection;
mod document;
mod report;
mod row_check;
mod stamp_job;

pub(crate) use call::Choice;
pub(crate) use check_signer::Checker;
pub(crate) use collect_error::CollectError;
pub(crate) use collection::{Collector, Sources};
pub(crate) use document::{Evidence, MAX_FILE_BYTES};
pub(crate) use report::Report;
pub(crate) use row_check::{RowSeal, check_decisions, check_records};
pub(crate) use stamp_job::StampCheckpoints;
