//! Makes the addresses in an answer's headers usable for a client on the other side of the gateways.
//!
//! That takes two steps, because only the Inway knows the Service's address, and only the Outway knows the alias. The
//! Inway turns `http://internal/api/zaken` into `/zaken`, and notes which references it has changed. The Outway puts its
//! alias before those. An Outway that does not know the note passes `/zaken` on, which is right for a client that names
//! its grant in a header.

mod alias;
mod references;
mod service_root;

pub(crate) use alias::put_under_alias;
pub(crate) use service_root::ServiceRoot;
