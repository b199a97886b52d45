//! Certificate revocation lists (CRLs): from files, and from the distribution points of trusted certificates.
//!
//! Nothing here waits for the network. A check notes which lists it lacks, and a background job fetches them. A command
//! fetches them itself.
//!
//! # Why not webpki's checks
//!
//! webpki builds and verifies our chains, and can check revocation while it does. As of rustls-webpki 0.103.17, that
//! does not serve:
//!
//! - It checks only while it builds a path, and verifies the list's signature each time. We check open connections
//!   again every second, and a list can be many megabytes. Here a list's signature is verified once for each key, and
//!   a check after that is a look-up.
//! - It cannot verify a list by itself, and keeps the list's dates private. We need both to refuse a forged or replayed
//!   list when it arrives, so that the last good one stays, and to know when to fetch the next.
//! - It consults only the first list whose issuer name and scope fit. A second list of that CA is not read. If the
//!   first was signed by another key, as when a CA has changed its key and kept its name, the chain is refused.
//! - It has one policy for all the certificates that it checks. `"strict"` has two: the leaf needs a current list, and
//!   an intermediate needs none but is refused if any list names it.
//! - Its parser refuses delta lists, lists for only some reasons, lists of version 1 and lists without `nextUpdate`. A
//!   certificate on such a list is revoked all the same, so its parser alone does not serve either.

mod crl;
mod distribution_point;
mod entries;
mod newest;
mod revocations;
mod scope;
mod signed_list;

pub(crate) use revocations::{RevocationPolicy, Revocations};
pub(crate) use signed_list::SignedList;
