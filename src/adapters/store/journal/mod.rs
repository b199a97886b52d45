//! The journal: a signed entry for each thing that this Peer does to contracts, retention and restores.

mod entry;
mod holdings;
mod rows;
mod writer;

pub(crate) use entry::{Act, Actor, Deed, JournalEntry, digest};
pub(crate) use holdings::{Holding, Holdings, StoredSignature};
pub(crate) use rows::{JournalQuery, JournalRow, JournalSnapshot};
pub(crate) use writer::Author;
