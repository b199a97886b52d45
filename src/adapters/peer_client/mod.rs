//! Calls to other Peers, and to the CAs of the Group.

mod bounds;
mod client;
mod contract_list;
mod contracts;
mod crls;
mod crls_on_demand;
mod error;
mod log_entry;
mod logs;
mod manager;
mod older_managers;
mod stored_crls;
#[cfg(feature = "cli")]
mod time_stamps;

pub(crate) use client::PeerClient;
pub(crate) use contract_list::{ContractPage, ListedContract};
pub(crate) use crls::fetch_due_crls;
pub(crate) use crls_on_demand::{CrlAccess, CrlsOnDemand};
pub(crate) use error::ManagerError;
#[cfg(any(test, fuzzing))]
pub(crate) use log_entry::RemotePage;
pub(crate) use log_entry::{LogEntry, UnreadableRecord};
pub(crate) use logs::RemoteLog;
pub(crate) use manager::ManagerClient;
pub(crate) use stored_crls::StoredCrls;
#[cfg(feature = "cli")]
pub(crate) use time_stamps::TimeStampAuthority;
