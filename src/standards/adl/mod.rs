//! The Authorization Decision Log 1.0.0: its record, and every shape that is turned into one. No I/O.
//!
//! A body becomes a [`Submission`]. Each of its records is brought into the shape of 1.0.0 and redacted, which makes it
//! a [`Decision`]. Its [`Facets`] give the keys by which a [`DecisionQuery`] finds it again.

#[cfg(any(test, fuzzing))]
mod batch;
mod decision;
mod derivation;
mod evaluation;
mod facets;
mod json;
mod keys;
mod kind;
mod names;
mod normalise;
mod opa;
pub(crate) mod otlp;
mod outcome;
mod page;
mod parameters;
mod pointer;
#[cfg(test)]
mod property_tests;
mod query;
mod redaction;
mod split;
mod submission;
mod tally;

#[cfg(any(test, fuzzing))]
pub(crate) use batch::Batch;
pub(crate) use decision::{Decision, StoredDecision};
pub(crate) use derivation::Derivation;
pub(crate) use evaluation::Evaluation;
pub(crate) use facets::Facets;
pub(crate) use json::Json;
pub(crate) use keys::{Facet, Filter, Keys};
pub(crate) use kind::Kind;
pub(crate) use outcome::Outcome;
pub(crate) use page::{DecisionCursor, DecisionPage};
pub(crate) use parameters::DecisionParameters;
pub(crate) use pointer::Pointer;
pub(crate) use query::DecisionQuery;
pub(crate) use redaction::Redaction;
pub(crate) use submission::Submission;
pub(crate) use tally::{Rejection, Tally};
