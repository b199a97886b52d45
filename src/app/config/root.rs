//! The whole configuration, and the questions that take more than one section to answer.

use std::net::SocketAddr;
use std::path::PathBuf;

use serde::Deserialize;

use super::sections::{
    AdminSection, DatabaseSection, DecisionLogSection, GroupSection, InwaySection, LogSection,
    ManagerSection, MonitoringSection, OutboundProxySection, OutwaySection, PdpSection,
    PeerSection, ProxyProtocolSection, ReconcileSection, RedactionSection, SealSection,
    TxlogApiSection,
};
use super::source::Source;
use super::values::{Listen, RelativePath};
use crate::adapters::net::Limits;
use crate::logic::audit::CheckpointFolder;
use crate::logic::audit::Retention;
use crate::standards::fsc::Address;

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Config {
    pub(crate) group: GroupSection,
    pub(crate) peer: PeerSection,
    #[serde(default)]
    pub(crate) database: DatabaseSection,
    pub(crate) outway: Option<OutwaySection>,
    pub(crate) inway: Option<InwaySection>,
    pub(crate) manager: Option<ManagerSection>,
    pub(crate) txlog_api: Option<TxlogApiSection>,
    #[serde(default)]
    pub(crate) seal: SealSection,
    #[serde(default)]
    pub(crate) retention: Retention,
    #[serde(default)]
    pub(crate) reconcile: ReconcileSection,
    pub(crate) decision_log: Option<DecisionLogSection>,
    pub(crate) pdp: Option<PdpSection>,
    #[serde(default)]
    pub(crate) redaction: RedactionSection,
    pub(crate) admin: Option<AdminSection>,
    pub(crate) monitoring: Option<MonitoringSection>,
    pub(crate) outbound_proxy: Option<OutboundProxySection>,
    pub(crate) proxy_protocol: Option<ProxyProtocolSection>,
    #[serde(default)]
    pub(crate) limits: Limits,
    #[serde(default)]
    pub(crate) log: LogSection,
    /// What the paths are relative to.
    #[serde(skip)]
    pub(crate) folder: PathBuf,
    #[serde(skip)]
    pub(crate) source: Source,
    /// A warning for each environment variable that has our prefix and sets nothing.
    #[serde(skip)]
    pub(super) unused_variables: Vec<String>,
}

pub(crate) struct ConfiguredListener {
    /// The name of its section.
    pub(crate) section: &'static str,
    pub(crate) address: SocketAddr,
}

/// Where other Peers reach this one.
pub(crate) struct PublicAddress<'a> {
    /// The key that says so.
    pub(crate) key: &'static str,
    pub(crate) address: &'a Address,
}

impl Config {
    pub(crate) fn path(&self, path: &RelativePath) -> PathBuf {
        path.starting_from(&self.folder)
    }

    pub(crate) fn checkpoint_folder(&self) -> Option<CheckpointFolder> {
        let folder = self.seal.checkpoint_folder.as_ref()?;
        Some(CheckpointFolder::new(self.path(folder)))
    }

    pub(crate) fn paths(&self, paths: &[RelativePath]) -> Vec<PathBuf> {
        paths.iter().map(|path| self.path(path)).collect()
    }

    pub(crate) fn listeners(&self) -> Vec<ConfiguredListener> {
        let mut listeners = Vec::new();
        if let Some(section) = &self.outway {
            listeners.push(ConfiguredListener::new("outway", section.listen));
        }
        if let Some(section) = &self.inway {
            listeners.push(ConfiguredListener::new("inway", section.listen));
        }
        if let Some(section) = &self.manager {
            listeners.push(ConfiguredListener::new("manager", section.listen));
        }
        if let Some(section) = &self.txlog_api {
            listeners.push(ConfiguredListener::new("txlog_api", section.listen));
        }
        if let Some(section) = &self.decision_log {
            listeners.push(ConfiguredListener::new("decision_log", section.listen));
        }
        if let Some(section) = &self.admin {
            listeners.push(ConfiguredListener::new("admin", section.listen));
        }
        if let Some(section) = &self.monitoring {
            listeners.push(ConfiguredListener::new("monitoring", section.listen));
        }
        listeners
    }

    pub(crate) fn public_addresses(&self) -> Vec<PublicAddress<'_>> {
        let mut addresses = Vec::new();
        if let Some(inway) = &self.inway {
            addresses.push(PublicAddress {
                key: "inway.address",
                address: inway.address.url(),
            });
        }
        if let Some(manager) = &self.manager {
            addresses.push(PublicAddress {
                key: "manager.address",
                address: manager.address.url(),
            });
        }
        addresses
    }
}

impl ConfiguredListener {
    fn new(section: &'static str, listen: Listen) -> Self {
        Self {
            section,
            address: listen.socket_address(),
        }
    }
}
