//! The handlers, each with the template that it fills.

pub(super) mod clients;
pub(super) mod contracts;
pub(super) mod decisions;
pub(super) mod failures;
pub(super) mod finding;
pub(super) mod journal;
pub(super) mod language_switch;
pub(super) mod overview;
pub(super) mod problem;
pub(super) mod reconciliations;
pub(super) mod records;
pub(super) mod search;
pub(super) mod sign_in;
pub(super) mod suspensions;
pub(super) mod transaction;
