//! The calls that fail are kept, counted and shown.

mod causes;
mod keeping;
mod listed;
mod reading;
