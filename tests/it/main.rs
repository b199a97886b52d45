//! The integration tests, in one binary so that they link once.
//!
//! They run the real `kerfstok` against foreign Peers that `support` plays, over real TLS, on SQLite and on a
//! throwaway PostgreSQL cluster.
#![allow(clippy::unwrap_used, reason = "a test fails by panicking")]
#![cfg_attr(not(feature = "cli"), allow(dead_code, unused_imports, unused_macros))]

#[macro_use]
mod support;

// These need only the library, and also run with `--no-default-features`.
mod layers;
mod library;
mod library_gateways;
mod project;

#[cfg(feature = "cli")]
mod applications;
#[cfg(feature = "cli")]
mod brakes;
#[cfg(feature = "cli")]
mod certificate_files;
#[cfg(feature = "cli")]
mod clocks;
#[cfg(feature = "cli")]
mod commands;
#[cfg(feature = "cli")]
mod console;
#[cfg(feature = "cli")]
mod contract_rules;
#[cfg(feature = "cli")]
mod copy;
#[cfg(feature = "cli")]
mod crashes;
#[cfg(feature = "cli")]
mod cursors;
#[cfg(feature = "cli")]
mod database;
#[cfg(feature = "cli")]
mod database_setup;
#[cfg(feature = "cli")]
mod decision_intake;
#[cfg(feature = "cli")]
mod decision_reading;
#[cfg(feature = "cli")]
mod derived;
#[cfg(feature = "cli")]
mod enforcement;
#[cfg(feature = "cli")]
mod evidence;
#[cfg(feature = "cli")]
mod examples;
#[cfg(feature = "cli")]
mod failures;
#[cfg(feature = "cli")]
mod filters;
#[cfg(feature = "cli")]
mod fixtures;
#[cfg(feature = "cli")]
mod identity;
#[cfg(feature = "cli")]
mod import;
#[cfg(feature = "cli")]
mod import_mistakes;
#[cfg(feature = "cli")]
mod inway;
#[cfg(feature = "cli")]
mod limits;
#[cfg(feature = "cli")]
mod lost_commits;
#[cfg(feature = "cli")]
mod manager;
#[cfg(feature = "cli")]
mod monitoring;
#[cfg(feature = "cli")]
mod negotiation;
#[cfg(feature = "cli")]
mod outbound_proxy;
#[cfg(feature = "cli")]
mod outway;
#[cfg(feature = "cli")]
mod paging_model;
#[cfg(feature = "cli")]
mod policy_paths;
#[cfg(feature = "cli")]
mod proofs;
#[cfg(feature = "cli")]
mod proxy_protocol;
#[cfg(feature = "cli")]
mod pulling;
#[cfg(feature = "cli")]
mod read_back;
#[cfg(feature = "cli")]
mod reconcile;
#[cfg(feature = "cli")]
mod restricted_role;
#[cfg(feature = "cli")]
mod retention;
#[cfg(feature = "cli")]
mod retention_wait;
#[cfg(feature = "cli")]
mod revocation;
#[cfg(feature = "cli")]
mod seals;
#[cfg(feature = "cli")]
mod settings;
#[cfg(feature = "cli")]
mod stats;
#[cfg(feature = "cli")]
mod traffic;
#[cfg(feature = "cli")]
mod unreadable_records;
#[cfg(feature = "cli")]
mod watching;
#[cfg(feature = "cli")]
mod witnessing;
