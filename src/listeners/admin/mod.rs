//! The operator's own API, which is never served to other Peers.
//!
//! The console shares its state, its tokens and its reconciliations.

mod access;
mod clients;
mod contracts;
mod evidence;
mod failures;
mod journal;
mod logs;
mod paged;
mod reconciliations;
mod record_filters;
mod reloads;
mod router;
mod settings;
mod state;
mod stats;
mod suspensions;
mod token;

pub(crate) use reconciliations::{
    ExportFindings, RUNS_AT_ONCE, ReconcileOnSchedule, Reconciler, Schedule,
};
pub(crate) use reloads::{Reloads, SettingsState};
pub(crate) use router::router;
pub(crate) use state::Admin;
pub(crate) use token::{AdminToken, Scope};
