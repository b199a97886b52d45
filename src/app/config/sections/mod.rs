//! One file for each section, with its keys, defaults and rules. docs/configuration.md explains each key.
//!
//! `[limits]` and `[retention]` have no file here: they are read straight into the types of the lower layers.

mod admin;
mod database;
mod decision_log;
mod group;
mod inway;
mod log;
mod manager;
mod monitoring;
mod outbound_proxy;
mod outway;
mod outway_clients;
mod pdp;
mod peer;
mod proxy_protocol;
mod reconcile;
mod redaction;
mod seal;
mod txlog_api;

pub(crate) use admin::AdminSection;
pub(crate) use database::DatabaseSection;
pub(crate) use decision_log::DecisionLogSection;
pub(crate) use group::GroupSection;
pub(crate) use inway::{InwaySection, ServiceSection};
pub(crate) use log::{LogFormat, LogLevel, LogSection};
pub(crate) use manager::ManagerSection;
pub(crate) use monitoring::MonitoringSection;
pub(crate) use outbound_proxy::OutboundProxySection;
pub(crate) use outway::OutwaySection;
pub(crate) use pdp::PdpSection;
pub(crate) use peer::PeerSection;
pub(crate) use proxy_protocol::ProxyProtocolSection;
pub(crate) use reconcile::ReconcileSection;
pub(crate) use redaction::RedactionSection;
pub(crate) use seal::SealSection;
pub(crate) use txlog_api::TxlogApiSection;
