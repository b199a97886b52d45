//! Reads and repairs what is derived from the rows of the logs: the columns and tables by which rows are found.
//!
//! All of it is read from the primary, as the rows are with which it is compared.

mod arrivals;
mod blocks;
mod bounds;
mod decision_index;
mod recount;
mod route_digests;
mod unguarded;

pub(crate) use arrivals::LateArrival;
pub(crate) use blocks::BlockSpan;
pub(crate) use decision_index::{IndexedDecision, KeyRow};
pub(crate) use route_digests::WrongRoute;
