//! One file or folder for each command: a struct with its arguments, and a `run` method.
//!
//! The doc comments on those structs and their fields are the text of `--help` and of the man pages.

mod check;
mod checkpoint;
mod completions;
mod contracts;
mod copy;
mod decisions;
mod declare_restore;
mod demo;
mod dev_certs;
mod findings;
mod import;
mod init;
mod journal;
mod logs;
mod man;
mod migrate;
mod prove;
mod purge;
mod rebuild;
mod reconcile;
mod serve;
mod show;
mod stats;
mod verify;
mod verify_evidence;

pub(super) use check::Check;
pub(super) use checkpoint::ExportCheckpoint;
pub(super) use completions::Completions;
pub(super) use contracts::{Contract, Peer, Service};
pub(super) use copy::CopyDatabase;
pub(super) use decisions::Decisions;
pub(super) use declare_restore::DeclareRestore;
pub(super) use demo::Demo;
pub(super) use dev_certs::DevCerts;
pub(super) use findings::Findings;
pub(super) use import::Import;
pub(super) use init::Init;
pub(super) use journal::ListJournal;
pub(super) use logs::Logs;
pub(super) use man::Man;
pub(super) use migrate::Migrate;
pub(super) use prove::Prove;
pub(super) use purge::Purge;
pub(super) use rebuild::Rebuild;
pub(super) use reconcile::Reconcile;
pub(super) use serve::Serve;
pub(super) use show::Show;
pub(super) use stats::Stats;
pub(super) use verify::Verify;
pub(super) use verify_evidence::VerifyEvidence;
