//! The Manager: the API that other Peers call for contracts, tokens, keys and records.

mod contracts;
mod grpc;
mod grpc_messages;
mod listings;
mod paging;
mod peer;
mod router;
mod state;
mod token;
mod turns;

pub(crate) use router::router;
pub(crate) use state::Manager;
