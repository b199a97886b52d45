//! The calls that fail are kept, counted and shown.

mod causes;
mod keeping;
pub(crate) mod listed;
mod reading;
