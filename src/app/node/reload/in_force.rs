//! The configuration that a Peer runs on, and the step from one to the next: all or nothing.

use std::sync::Arc;

use anyhow::Context;

use crate::app::config::{Changes, Config};
use crate::app::node::components::Components;
use crate::app::node::listener_files::ListenerFiles;
use crate::app::node::listeners::Listeners;
use crate::app::node::peer_files::PeerFiles;
use crate::logic::gateway::ForwardToService;
use crate::logic::membership::{CredentialInUse, WatchedFiles};
use crate::pki::Reloader;
use crate::standards::adl::Redaction;
use crate::standards::fsc::ServiceName;

pub(in crate::app::node) struct InForce {
    /// That of the start, with all that has been applied since.
    pub(super) config: Config,
    kept: Kept,
    components: Arc<Components>,
    listeners: Listeners,
}

/// What the next configuration may take over from this one's files. The rest is dropped, which ends its watching.
struct Kept {
    services: ForwardToService,
    credentials: Vec<CredentialInUse>,
    redaction: Arc<Redaction>,
}

impl InForce {
    pub(in crate::app::node) fn new(
        config: &Config,
        files: ListenerFiles,
        components: Arc<Components>,
        listeners: Listeners,
    ) -> anyhow::Result<Self> {
        Ok(Self {
            config: config.source.parse(&config.source.text)?,
            kept: Kept::of(files),
            components,
            listeners,
        })
    }

    /// Takes from a file that holds `text` all that needs no restart. After an error nothing has changed.
    ///
    /// This blocks.
    pub(super) fn apply(&mut self, text: &str) -> anyhow::Result<Changes> {
        let written = self.config.source.parse(text)?;
        let changes = Changes::between(&self.config, &written)?;

        // Better to hear of it now than when the restart fails.
        if !changes.awaiting_restart.is_empty() {
            ListenerFiles::load(&mut PeerFiles::load_for_serving(&written)?)?;
        }

        if !changes.applicable.is_empty() {
            let config = changes.applied_to(&self.config).with_context(|| {
                let keys = changes.awaiting_restart.join(", ");
                format!("the changes work only together with {keys}, and so need a restart")
            })?;
            self.switch_to(config, &changes)?;
        }
        Ok(changes)
    }

    fn switch_to(&mut self, config: Config, changes: &Changes) -> anyhow::Result<()> {
        let member = &self.components.member;
        let own_credential = self.kept.credentials.first().cloned();
        let mut peer_files = PeerFiles {
            config: &config,
            client: member.client().clone(),
            watched: WatchedFiles {
                reloader: Reloader::default(),
                credentials: Vec::from_iter(own_credential),
            },
        };
        let mut files = ListenerFiles::load(&mut peer_files)?;
        self.kept.hand_over(&mut files, changes);

        // The Inway first, so that the Manager gives no token for a Service that is not there yet.
        self.listeners.reconfigure(&config, &files)?;
        self.components.reconfigure(&config);
        member.follow(WatchedFiles {
            reloader: peer_files.watched.reloader,
            credentials: files.credentials.clone(),
        });

        if names_clients(&self.config) && !names_clients(&config) {
            tracing::warn!(
                "`outway.clients` is now empty, so whoever reaches the Outway may call everything"
            );
        }
        let known_warnings = self.config.warnings();
        for warning in config.warnings() {
            if !known_warnings.contains(&warning) {
                tracing::warn!("{warning}");
            }
        }

        self.kept = Kept::of(files);
        self.config = config;
        Ok(())
    }
}

impl Kept {
    fn of(files: ListenerFiles) -> Self {
        Self {
            services: files.services,
            credentials: files.credentials,
            redaction: files.redaction,
        }
    }

    /// Puts what is in use already in the place of its fresh copy, wherever the settings are the same.
    fn hand_over(&self, files: &mut ListenerFiles, changes: &Changes) {
        let is_unchanged = |service: &str| changes.leaves(&["inway", "services", service]);
        files
            .services
            .keep_connections(&self.services, |name: &ServiceName| {
                is_unchanged(name.as_str())
            });

        for fresh in &mut files.credentials {
            let service = fresh.setting.strip_prefix("inway.services.");
            let in_use = self
                .credentials
                .iter()
                .find(|old| old.setting == fresh.setting);
            if let Some(in_use) = in_use
                && service.is_none_or(is_unchanged)
            {
                *fresh = in_use.clone();
            }
        }

        files.redaction = self.redaction.clone();
    }
}

fn names_clients(config: &Config) -> bool {
    config
        .outway
        .as_ref()
        .is_some_and(|outway| !outway.clients.is_empty())
}
