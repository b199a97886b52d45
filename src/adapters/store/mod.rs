//! The only SQL: PostgreSQL and SQLite, through diesel.
//!
//! A plain query is written once in diesel's typed language, and runs on both databases. The [`sql::sql`] macro is for
//! a query whose plan matters, or that diesel cannot say for both. A comment at each such query says which it is.

// Reaching a database.
mod connection;
mod error;
mod handle;
mod location;
mod migrate;
mod open;
mod pool;
mod postgres;
mod postgres_keywords;
mod postgres_parameters;
mod postgres_password;
mod postgres_servers;
mod postgres_tls;
mod postgres_url;
mod purpose;
mod rights;
mod settings;
mod sqlite;

// Whose it is, and moving it.
mod catalogue;
mod claimant;
#[cfg(feature = "cli")]
mod copy;
mod former_owner;
mod identity;
#[cfg(feature = "cli")]
mod import_lock;

// Writing queries.
mod id_column;
mod raw_column;
mod schema;
mod sql;
mod tree_blocks;
mod unreadable;

// The two logs.
mod commit_watch;
mod cursor_key;
#[cfg(feature = "cli")]
mod decision_writer;
#[cfg(feature = "cli")]
mod decisions;
#[cfg(feature = "cli")]
mod derived;
#[cfg(feature = "cli")]
mod filter_values;
mod group_commit;
mod heads;
mod leftovers;
mod log;
mod log_rows;
mod pacing;
mod pages;
mod plan_age;
mod purge;
mod record_rows;
mod record_search;
mod record_writer;
mod routes;
mod stored_cursor_key;
mod time_ranges;

// The other tables.
mod certificates;
mod console_sessions;
mod contract_changes;
mod contracts;
mod counts;
mod deliveries;
#[cfg(feature = "cli")]
mod failures;
mod journal;
mod kept_checkpoints;
mod kept_findings;
mod leases;
mod leaves;
mod losses;
mod partners;
mod purge_floors;
mod reconciliation_places;
mod reconciliations;
mod retention;
mod revocation_lists;
mod seal_marks;
mod seals;
mod signers;
#[cfg(feature = "cli")]
mod suspensions;
mod time_stamps;
#[cfg(feature = "cli")]
mod verifications;

pub(crate) use claimant::Claimant;
pub(crate) use contract_changes::{
    ContractChanges, ContractVersion, StoredBody, StoredContract, StoredPeer,
};
pub(crate) use contracts::{NewSignatures, Signature, SignatureOutcome};
#[cfg(feature = "cli")]
pub(crate) use copy::{CopyProgress, UnfinishedCopy};
pub(crate) use counts::CallCounts;
pub(crate) use deliveries::Delivery;
#[cfg(feature = "cli")]
pub(crate) use derived::{BlockSpan, IndexedDecision, KeyRow, LateArrival, WrongRoute};
pub(crate) use error::{StoreError, within};
#[cfg(feature = "cli")]
pub(crate) use failures::{
    Ending, Failure, FailureKey, FailureKind, FailurePage, FailureQuery, Hop, StatusFilter,
    parse_direction,
};
#[cfg(feature = "cli")]
pub(crate) use filter_values::FilterValues;
pub(crate) use group_commit::Writer;
pub(crate) use handle::Store;
pub(crate) use journal::{
    Act, Actor, Author, Deed, Holding, Holdings, JournalEntry, JournalMark, JournalQuery,
    JournalRow, JournalSnapshot, StoredSignature, digest,
};
pub(crate) use kept_checkpoints::KeptCheckpoint;
pub(crate) use kept_findings::{Dismissal, FindingRow, Findings};
pub(crate) use leaves::LeafSource;
pub(crate) use location::Location;
pub(crate) use log::Log;
pub(crate) use log_rows::{Entry, FirstRow, LogRow, RowBatch};
pub(crate) use pages::Reader;
pub(crate) use partners::{AT_ONCE, Partner};
pub(crate) use purge_floors::NO_FLOOR;
pub(crate) use reconciliations::{RunRow, Runs};
pub(crate) use retention::RetentionRow;
pub(crate) use revocation_lists::StoredList;
pub(crate) use rights::Rights;
pub(crate) use routes::RouteKey;
pub(crate) use seal_marks::SealTraces;
pub(crate) use seals::{Milestone, NewSeals, SealState, TreeSeal};
pub(crate) use settings::StoreSettings;
#[cfg(feature = "cli")]
pub(crate) use suspensions::{MAX_SUSPENSIONS, Suspension};
#[cfg(feature = "cli")]
pub(crate) use time_stamps::StampedCheckpoint;
pub(crate) use tree_blocks::TreeBlock;
pub(crate) use unreadable::report_unreadable;
