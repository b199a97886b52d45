//! The order in which a Peer starts and stops.

use std::time::Duration;

use anyhow::{Context, ensure};

use super::components::Components;
use super::runtimes::Runtimes;
use super::{ListenerFiles, PeerFiles, jobs, listeners, store_settings};
use crate::adapters::net::Shutdown;
use crate::adapters::store::Store;
use crate::app::config::Config;
use crate::logic::failures::FailureLog;
use crate::logic::membership::{GroupMember, ShareCrls};
use crate::pki::LocalPeer;

pub(crate) struct Node {
    member: GroupMember,
    failures: FailureLog,
    shutdown: Shutdown,
    shutdown_timeout: Duration,
    /// Their threads end when this is dropped.
    _runtimes: Runtimes,
}

impl Node {
    /// Returns once every listener accepts connections. Every file is read before the database is touched.
    pub(crate) async fn start(config: &Config) -> anyhow::Result<Self> {
        let mut peer_files = PeerFiles::load_for_serving(config)?;
        let listener_files = ListenerFiles::load(&mut peer_files)?;
        ensure!(
            !config.listeners().is_empty(),
            "the configuration has no listener: add [outway], [inway] or [manager]"
        );
        for warning in config.warnings() {
            tracing::warn!("{warning}");
        }

        let store = open_store(config, peer_files.client.local()).await?;
        let trust = peer_files.client.local().trust.clone();
        let share_crls = ShareCrls::open(trust, store.clone()).await;
        let member = GroupMember::start(peer_files.client, peer_files.watched).await;
        member.jobs().start(share_crls);
        let runtimes = Runtimes::start(config)?;
        let components =
            Components::start(config, &listener_files, &member, store, &runtimes).await?;

        let shutdown = Shutdown::default();
        listeners::start(config, listener_files, &components, &runtimes, &shutdown)?;
        // Only now, for a Peer that gets our signature comes to our Manager for our keys.
        jobs::start(config, &components);

        Ok(Self {
            member,
            failures: components.failures.clone(),
            shutdown,
            shutdown_timeout: config.limits.shutdown_timeout,
            _runtimes: runtimes,
        })
    }

    /// Stops accepting, and lets the calls in flight finish.
    pub(crate) async fn stop(self) {
        let connections = self.shutdown.drain(self.shutdown_timeout).await;
        self.failures.write_before_stop().await;
        // Last, because those calls still depend on current contracts and certificates.
        self.member.jobs().stop();

        if connections == 0 {
            tracing::info!("stopped");
        } else {
            tracing::warn!(
                connections,
                "stopped with calls in flight, at `limits.shutdown_timeout`"
            );
        }
    }
}

async fn open_store(config: &Config, local: &LocalPeer) -> anyhow::Result<Store> {
    let settings = store_settings(config)?;
    let location = settings.location.clone();

    let store = Store::open(settings)
        .await
        .with_context(|| format!("cannot use {location}"))?;
    store
        .remember_certificate(local.credential.get().chain())
        .await?;

    tracing::info!(
        peer_id = %local.id,
        name = local.name,
        group = %local.group,
        database = %location,
        "starting"
    );
    Ok(store)
}
