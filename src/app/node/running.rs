//! The order in which a Peer starts and stops.

use std::sync::Arc;

use anyhow::{Context, ensure};

use super::components::Components;
use super::listeners::Listeners;
use super::reload::{InForce, WatchSettings};
use super::runtimes::Runtimes;
use super::{ListenerFiles, PeerFiles, jobs, store_settings};
use crate::adapters::net::Shutdown;
use crate::adapters::store::Store;
use crate::app::config::Config;
use crate::listeners::admin::Reloads;
use crate::logic::failures::FailureLog;
use crate::logic::membership::{GroupMember, ShareCrls};
use crate::pki::LocalPeer;

pub(crate) struct Node {
    member: GroupMember,
    failures: FailureLog,
    shutdown: Shutdown,
    reloads: Reloads,
    /// Their threads end when this is dropped, and the jobs have stopped.
    _runtimes: Arc<Runtimes>,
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
        let runtimes = Arc::new(Runtimes::start(config)?);
        let components =
            Components::start(config, &listener_files, &member, store, &runtimes).await?;
        let components = Arc::new(components);

        let shutdown = Shutdown::default();
        let listeners = Listeners::start(
            config,
            &listener_files,
            components.clone(),
            runtimes.clone(),
            shutdown.clone(),
        )?;
        // Only now, for a Peer that gets our signature comes to our Manager for our keys.
        jobs::start(config, &components);

        let reloads = components.reloads.clone();
        let failures = components.failures.clone();
        let in_force = InForce::new(config, listener_files, components, listeners)?;
        member
            .jobs()
            .start(WatchSettings::new(in_force, reloads.clone()));

        Ok(Self {
            member,
            failures,
            shutdown,
            reloads,
            _runtimes: runtimes,
        })
    }

    /// Has the configuration file applied now, in the background.
    pub(crate) fn reload(&self) {
        self.reloads.ask();
    }

    /// Stops accepting, and lets the calls in flight finish.
    pub(crate) async fn stop(self) {
        let timeout = self.member.client().limits().shutdown_timeout;
        let connections = self.shutdown.drain(timeout).await;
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
