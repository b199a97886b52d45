//! This Peer's identity as a command uses it: with the revocation lists that `serve` would have.

use std::sync::Arc;

use tracing::subscriber::{NoSubscriber, with_default};

use super::peer_files::PeerFiles;
use super::settings::store_settings;
use crate::adapters::peer_client::{CrlAccess, CrlsOnDemand};
use crate::app::config::Config;
use crate::pki::FileError;

impl<'a> PeerFiles<'a> {
    /// For a command. It gets the revocation lists that it needs when it meets another Manager.
    pub(crate) fn load(config: &'a Config) -> Result<Self, FileError> {
        Self::load_for_command(config, CrlAccess::ReadAndWrite)
    }

    pub(crate) fn load_for_command(
        config: &'a Config,
        access: CrlAccess,
    ) -> Result<Self, FileError> {
        let mut files = Self::load_for_serving(config)?;

        // A command that needs the database says itself what is wrong with its settings, and should say so once.
        let database = with_default(NoSubscriber::new(), || store_settings(config).ok());
        let trust = files.client.local().trust.clone();
        let proxy = files.client.proxy().cloned();
        let crls = CrlsOnDemand::new(trust, config.limits, proxy, database, access);
        files.client.crls = Some(Arc::new(crls));
        Ok(files)
    }
}
