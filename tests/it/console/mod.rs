//! The console without a browser: who gets in, and what the pages count and find.
//!
//! The tests with Chromium are in `tests/interop`.

pub(crate) mod html;
mod language;
mod overview;
mod reconciliations;
mod records;
mod scopes;
mod search;
mod sessions;
mod setup;
mod transactions;
mod wrong_clocks;
