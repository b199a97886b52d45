//! Contracts: their content and hashes, their signatures, and the state that follows from those.

mod content;
mod external_reference;
mod grant;
mod json_node;
mod listing;
mod read_grant;
mod signatures;
mod state;
mod version;

pub(crate) use content::Content;
pub(crate) use external_reference::check_external_references;
pub(crate) use grant::{
    Connection, Grant, GrantType, Identification, Publication, ServiceProtocol,
};
pub(crate) use listing::{Delegator, KnownPeer, ListedService, ServiceListing};
pub(crate) use signatures::{SignaturePayload, SignatureType, Signatures};
pub(crate) use state::{Contract, ContractState};
pub(crate) use version::CORE_1_ADVICE;
