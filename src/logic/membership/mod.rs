//! This Peer as a member of its Group: its certificate, whom it trusts, and TLS with the other Peers.

mod builder;
mod certificate_jobs;
mod listener;
mod member;
#[cfg(feature = "cli")]
mod renewal_job;
mod setup_error;
#[cfg(feature = "cli")]
mod share_crls_job;

pub use builder::GroupMemberBuilder;
pub(crate) use certificate_jobs::{CredentialInUse, WatchedFiles};
pub use listener::PeerListener;
pub use member::GroupMember;
#[cfg(feature = "cli")]
pub(crate) use renewal_job::RememberRenewals;
pub use setup_error::SetupError;
#[cfg(feature = "cli")]
pub(crate) use share_crls_job::ShareCrls;
