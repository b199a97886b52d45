//! Negotiating contracts with other Peers, and knowing which are in force.
//!
//! The [`ContractCache`] holds the latest [`ContractSnapshot`], for whoever needs to know. The [`Negotiator`] makes
//! the changes, and each of its tasks has a file of its own.

mod admit;
mod announce;
mod backoff;
mod cache;
mod catch_up;
mod checks;
mod directory;
mod negotiator;
mod our_signatures;
mod outbox;
mod propose;
mod receive;
mod renew;
mod role;
mod second_clock;
mod sign;
mod signers;
mod signers_job;
mod snapshot;
mod successor;
mod summary;
mod unreadable;
mod verify;

pub(crate) use announce::VisitDirectories;
pub(crate) use cache::{ContractCache, RefreshContracts};
pub(crate) use catch_up::{AskPartners, FindPartners};
pub(crate) use checks::MAX_SIGNED_BYTES;
pub(crate) use negotiator::Negotiator;
pub(crate) use outbox::DeliverSignatures;
pub(crate) use propose::{ConnectionRequest, PublicationRequest};
pub(crate) use receive::{Received, SignatureTarget};
pub(crate) use renew::RenewSignatures;
pub(crate) use role::{Directory, Offer, Role};
pub(crate) use signers::Signers;
pub(crate) use signers_job::WatchSigners;
pub(crate) use snapshot::{ContractSnapshot, NOTICE_DAYS};
pub(crate) use successor::RenewalRequest;
pub(crate) use summary::Summary;
