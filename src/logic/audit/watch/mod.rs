//! Verifies without being asked: `serve` goes through its own history slowly, and keeps checkpoints elsewhere.

mod export_job;
mod keep_job;
mod manual_pass;
mod standing;
mod verified;
mod verify_job;

pub(crate) use export_job::ExportStanding;
pub(crate) use keep_job::KeepCheckpoints;
pub(crate) use manual_pass::ManualPass;
pub(crate) use verified::Verified;
pub(crate) use verify_job::{VerifyJob, VerifySettings};
