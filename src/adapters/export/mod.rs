//! Lists as tables, JSON, JSON Lines and CSV, written as they come.

mod cells;
mod decisions;
mod exporter;
mod failures;
mod listed;
mod listings;
mod records;
mod spreadsheet;
mod table;

pub(crate) use cells::{Cell, SHORT_HASH_LENGTH};
pub(crate) use exporter::{Exporter, Format};
pub(crate) use listed::{Column, Listed};
pub(crate) use records::PulledRecord;
