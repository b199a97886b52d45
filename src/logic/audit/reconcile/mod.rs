//! Lays two Peers' halves of the log side by side. `reconciliation.rs` tells the steps.

mod call;
mod compare;
mod error;
mod evidence;
mod expectations;
mod finding;
mod gathering;
mod history;
mod keeper;
mod kept;
mod meaning;
mod objection;
mod own_log;
mod place;
mod reconciliation;
mod replay;
mod report;
mod runs;
mod same_data;
mod sealed_log;
mod shortcuts;
mod sides;
mod signers;
mod summary;
mod unsealed_log;

pub(crate) use expectations::{CLOCK_TOLERANCE, Expectations};
pub(crate) use finding::Category;
pub(crate) use kept::{KeptFinding, MAX_REASON_CHARACTERS, Reason};
pub(crate) use meaning::Meaning;
pub(crate) use reconciliation::Reconciliation;
pub(crate) use report::Report;
pub(crate) use runs::{Period, Run, RunState, StartedBy};
pub(crate) use same_data::is_same_data;
pub(crate) use summary::ListedFinding;
