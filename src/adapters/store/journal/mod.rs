//! The journal: a signed entry for each thing that this Peer does to contracts, retention, findings and restores.

mod entry;
mod holdings;
mod mark;
mod rows;
mod signed_rows;
mod writer;

pub(crate) use entry::{Act, Actor, Deed, JournalEntry, digest};
pub(crate) use holdings::{Holding, Holdings, StoredSignature};
pub(crate) use mark::JournalMark;
pub(crate) use rows::{JournalQuery, JournalRow, JournalSnapshot};
pub(super) use signed_rows::SignedRows;
pub(crate) use writer::Author;
pub(super) use writer::JournalWriter;
