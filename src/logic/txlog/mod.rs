//! The transaction log: writing records before requests go on, and serving them to the Peers that they name.

mod api;
mod assign_id;
mod call_notes;
#[cfg(feature = "cli")]
mod count_job;
mod database_wait;
mod error;
#[cfg(feature = "cli")]
mod foreign;
#[cfg(feature = "cli")]
pub(crate) mod import;
mod layers;
mod receipt;
#[cfg(feature = "cli")]
mod record_files;
mod refuse;
#[cfg(feature = "cli")]
mod stats;
#[cfg(feature = "cli")]
mod stream;
mod transaction_log;
#[cfg(feature = "cli")]
mod typed_filters;
mod write_record;

pub use api::logs_router;
pub(crate) use api::logs_routes;
pub use assign_id::{AssignTransactionId, ClientTransactionId};
pub(crate) use call_notes::CallNotes;
#[cfg(feature = "cli")]
pub(crate) use count_job::CountCalls;
pub(crate) use database_wait::DatabaseWait;
pub use error::LogError;
#[cfg(feature = "cli")]
pub(crate) use foreign::{Home, report_foreign};
pub use layers::{InwayLayer, OutwayLayer};
pub(crate) use receipt::Receipt;
#[cfg(feature = "cli")]
pub(crate) use stats::{Breakdown, Dimension, StatsRow};
#[cfg(feature = "cli")]
pub(crate) use stream::{RecordStream, StreamError};
pub use transaction_log::{LogOptions, TransactionLog};
#[cfg(feature = "cli")]
pub(crate) use typed_filters::{parse_typed_direction, parse_typed_service};
pub use write_record::WriteRecord;
