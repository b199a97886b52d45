//! Makes history tamper-evident: Merkle trees over the logs, and checkpoints of them that this Peer signs.
//!
//! The [`Sealer`] extends the trees, the [`Verifier`] replays the log against them, and the [`Purger`] removes what
//! has expired behind a signed cut. [`reconcile`] compares our log with another Peer's.
//!
//! docs/formats.md has the formats, and docs/audit.md says what this does and does not prove.

mod api;
mod checkpoint;
#[cfg(feature = "cli")]
mod checkpoint_file;
#[cfg(feature = "cli")]
mod checkpoint_folder;
#[cfg(feature = "cli")]
mod derived;
mod error;
#[cfg(feature = "cli")]
pub(crate) mod evidence;
#[cfg(feature = "cli")]
mod expired;
mod forest;
#[cfg(feature = "cli")]
pub(crate) mod journal;
mod leaf_hasher;
mod position_chain;
pub(crate) mod proofs;
#[cfg(feature = "cli")]
mod purge_job;
#[cfg(feature = "cli")]
mod purger;
#[cfg(feature = "cli")]
pub(crate) mod reconcile;
#[cfg(feature = "cli")]
mod replay;
mod restating;
#[cfg(feature = "cli")]
mod retention;
#[cfg(feature = "cli")]
mod retention_keeper;
#[cfg(feature = "cli")]
mod retention_state;
mod rows;
mod seal_job;
mod sealer;
mod sealing;
mod seals;
mod served_checkpoint;
mod signer;
#[cfg(feature = "cli")]
mod survey;
mod tree;
#[cfg(feature = "cli")]
mod unreadable;
mod vanished_seals;
#[cfg(feature = "cli")]
mod verification;
#[cfg(feature = "cli")]
mod verifier;
#[cfg(feature = "cli")]
pub(crate) mod watch;

pub(crate) use api::checkpoint_routes;
pub(crate) use checkpoint::Checkpoint;
#[cfg(feature = "cli")]
pub(crate) use checkpoint_file::CheckpointFile;
#[cfg(feature = "cli")]
pub(crate) use checkpoint_folder::CheckpointFolder;
#[cfg(feature = "cli")]
pub(crate) use derived::{Rebuilder, Rebuilt};
pub(crate) use error::SealError;
pub use error::SealingError;
#[cfg(feature = "cli")]
pub(crate) use purge_job::{PurgeJob, keep_for_ever};
#[cfg(feature = "cli")]
pub(crate) use purger::{Purged, Purger};
#[cfg(feature = "cli")]
pub(crate) use retention::{Period, Retention};
#[cfg(feature = "cli")]
pub(crate) use retention_keeper::{ClockTrust, PurgeTime, RetentionKeeper, WaitingRetention};
pub(crate) use sealer::Sealer;
pub use sealing::Sealing;
pub(crate) use signer::CheckpointSigner;
#[cfg(feature = "cli")]
pub(crate) use verification::Verification;
#[cfg(feature = "cli")]
pub(crate) use verifier::Verifier;
