//! The integration tests, in one binary so that they link once.
//!
//! They run the real `kerfstok` against foreign Peers that `support` plays, over real TLS, on SQLite and on a
//! throwaway PostgreSQL cluster.
#![allow(clippy::unwrap_used, reason = "a test fails by panicking")]

#[macro_use]
mod support;

mod certificate_files;
mod commands;
mod console;
mod contract_rules;
mod crashes;
mod database;
mod database_setup;
mod decision_intake;
mod decision_reading;
mod enforcement;
mod fixtures;
mod import;
mod inway;
mod library;
mod limits;
mod manager;
mod monitoring;
mod negotiation;
mod outway;
mod paging_model;
mod project;
mod pulling;
mod reconcile;
mod retention;
mod revocation;
mod seals;
mod traffic;
