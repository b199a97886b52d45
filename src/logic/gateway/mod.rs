//! The parts of an Inway and an Outway around the transaction log: tokens before it, and forwarding after it.
//!
//! They are public, and the binary's gateways are built from them.

mod attach_token;
mod forward_to_inway;
mod forward_to_service;
mod forwarded_headers;
mod grant;
mod locations;
mod signers;
mod ticket;
mod trusted_headers;
mod verify_token;
mod via;

pub(crate) use attach_token::refuse_connect;
pub use attach_token::{AttachToken, AttachTokenLayer};
pub use forward_to_inway::ForwardToInway;
pub use forward_to_service::ForwardToService;
pub(crate) use forward_to_service::{OfferedService, ServiceOptions};
pub(crate) use forwarded_headers::ForwardedHeaders;
pub use grant::Grant;
pub(crate) use locations::{ServiceRoot, put_under_alias};
pub(crate) use signers::SignerSource;
pub(crate) use ticket::GrantSettings;
pub use verify_token::{VerifyToken, VerifyTokenLayer};
