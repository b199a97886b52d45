//! How many calls there were: stored for each hour and route, and completed from the records when somebody asks.

mod hours;
mod reading;
mod records;
mod tally;
mod upkeep;

#[cfg(feature = "cli")]
pub(super) use hours::{Coverage, StoredHours};
#[cfg(feature = "cli")]
pub(super) use records::RecordScan;
pub(crate) use tally::CallCounts;
