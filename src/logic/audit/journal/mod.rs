//! Reads and verifies the journal. The store writes it, in the transaction of each act.

mod job;
mod listing;
mod reader;
mod signatures;
mod verify;

pub(crate) use job::KeepJournal;
pub(crate) use listing::{JournalLine, JournalPage};
pub(crate) use reader::Journal;
