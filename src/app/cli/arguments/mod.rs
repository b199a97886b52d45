//! The arguments that several commands have. The doc comment of a field is its text in `--help`.

mod config;
mod listing;
mod period;
mod record_filters;

pub(super) use config::ConfigArgument;
pub(super) use listing::Listing;
pub(super) use period::PeriodArguments;
pub(super) use record_filters::{RecordFilters, resolve_in_own_log};
