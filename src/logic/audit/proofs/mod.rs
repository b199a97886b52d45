//! Proofs of RFC 6962: that a row is in a signed tree, and that a tree extends an earlier one.
//!
//! The sealer stores a few hashes for each block of 1,024 leaves. The [`Prover`] hashes the one block that a proof runs
//! through, and takes the rest from those. Each proof is checked against the checkpoint before it is given out, so what
//! is stored can make a proof fail, and cannot make it lie.

mod api;
mod catch_up;
mod error;
mod known_nodes;
mod paths;
mod proved;
mod prover;
#[cfg(feature = "cli")]
mod remote;
mod signed_tree;
mod stamped;

pub(crate) use api::proof_routes;
pub(crate) use catch_up::IndexBlocks;
pub(crate) use prover::Prover;
#[cfg(feature = "cli")]
pub(crate) use {
    catch_up::{Pace, index_all_trees},
    error::ProofError,
    proved::{Inclusion, ProvedDecisions, ProvedRecord, ProvedRecords},
    prover::MAX_PROVED_RECORDS,
    remote::RemoteProver,
};
