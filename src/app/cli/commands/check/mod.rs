//! `kerfstok check`.
//!
//! Each subject has a file with a function `check`, which adds lines to the report. `command.rs` calls them in order.

mod addresses;
mod clients;
mod command;
mod contracts;
mod database;
mod expiry;
mod group;
mod history;
mod key_sizes;
mod managers;
mod outbound_proxy;
mod report;
mod restart;
mod revocation;
mod role;
mod services;
mod suspensions;

pub(crate) use command::Check;
