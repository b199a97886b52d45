//! A running Peer: the parts that a configuration asks for, wired together.

mod command_files;
mod components;
mod jobs;
mod listener_files;
mod listeners;
mod outway_clients;
mod peer_files;
mod reload;
mod running;
mod running_settings;
mod runtimes;
mod settings;

pub(crate) use listener_files::ListenerFiles;
pub(crate) use peer_files::PeerFiles;
pub(crate) use running::Node;
pub(crate) use running_settings::RunningSettings;
pub(crate) use settings::{redaction, role, store_settings};
