//! Asks an AuthZEN PDP whether a call may go on, and logs the decision before acting on it.

mod client;
mod credentials;
mod enforce;
mod path;
mod question;
mod readings;

pub(crate) use client::Pdp;
pub(crate) use enforce::Enforce;
#[cfg(any(test, fuzzing))]
pub(crate) use path::{lenient_readings, normalised};
