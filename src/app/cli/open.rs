//! Opens the parts of a Peer that a command works with. Commands use the same database as `serve`.

use std::time::{Duration, Instant};

use anyhow::Context;

use crate::adapters::peer_client::ManagerClient;
use crate::adapters::store::Store;
use crate::app::config::Config;
use crate::app::node::{PeerFiles, redaction, role, store_settings};
use crate::logic::audit::CheckpointSigner;
use crate::logic::brakes::Suspender;
use crate::logic::contracts::{ContractCache, Negotiator};
use crate::logic::decision_log::{Auditor, DecisionLog, WayIn};
use crate::standards::fsc::{Address, PeerId};

/// How long a contract command waits for a database that is not ready.
const MAX_WAIT_FOR_TABLES: Duration = Duration::from_secs(2);
const RETRY_INTERVAL: Duration = Duration::from_millis(100);

/// The database as `serve` has left it. Nothing is created or migrated.
pub(super) async fn existing_store(config: &Config) -> anyhow::Result<Store> {
    let settings = store_settings(config)?;
    Ok(Store::open_existing(settings).await?)
}

pub(super) async fn checkpoint_signer(config: &Config) -> anyhow::Result<CheckpointSigner> {
    let store = existing_store(config).await?;
    let files = PeerFiles::load(config)?;
    Ok(CheckpointSigner::new(store, files.client.local().clone()))
}

pub(super) async fn decision_log(config: &Config) -> anyhow::Result<DecisionLog> {
    let store = existing_store(config).await?;
    Ok(DecisionLog::new(store, redaction(config)?))
}

/// Who runs this command. The decision log records who has read it.
pub(super) fn current_user() -> Auditor {
    Auditor {
        through: WayIn::CommandLine,
        name: whoami::username().unwrap_or_else(|_| "unknown".into()),
    }
}

pub(super) async fn negotiator(files: &PeerFiles<'_>) -> anyhow::Result<Negotiator> {
    let role = role(files.config).context("contracts need a [manager] in the configuration")?;
    let store = wait_for_store(files.config).await?;
    if let Some(crls) = &files.client.crls {
        crls.read_stored().await;
    }

    let contracts = ContractCache::open(store.clone()).await?;
    let negotiator = Negotiator::new(role, files.client.clone(), store, contracts);
    Ok(negotiator.by(current_user().into()))
}

/// This needs no `[manager]`.
pub(super) async fn suspender(files: &PeerFiles<'_>) -> anyhow::Result<Suspender> {
    let store = existing_store(files.config).await?;
    let inway = files.config.inway.iter();

    Ok(Suspender {
        contracts: ContractCache::open(store.clone()).await?,
        local: files.client.local().clone(),
        offered: inway.flat_map(|inway| inway.service_names()).collect(),
        store,
    })
}

/// A `serve` that was started a moment ago may still be creating the tables.
async fn wait_for_store(config: &Config) -> anyhow::Result<Store> {
    let started = Instant::now();
    loop {
        let opened = existing_store(config).await;
        if opened.is_ok() || started.elapsed() >= MAX_WAIT_FOR_TABLES {
            return opened;
        }
        tokio::time::sleep(RETRY_INTERVAL).await;
    }
}

/// A Peer's Manager: at the `given` address, else at that of a configured grant, else as the negotiator finds it.
pub(super) async fn manager_of(
    files: &PeerFiles<'_>,
    peer: &PeerId,
    given: Option<&Address>,
) -> anyhow::Result<ManagerClient> {
    if let Some(address) = given.or(configured_manager(files.config, peer)) {
        return Ok(files.client.manager(peer, address));
    }

    let found = look_up_manager(files, peer).await;
    found.with_context(|| format!("the Manager of Peer {peer} is not known; give --manager"))
}

fn configured_manager<'a>(config: &'a Config, peer: &PeerId) -> Option<&'a Address> {
    let outway = config.outway.as_ref()?;
    let grant = outway.grants.iter().find(|grant| grant.peer_id == *peer)?;
    Some(grant.manager_address())
}

async fn look_up_manager(files: &PeerFiles<'_>, peer: &PeerId) -> anyhow::Result<ManagerClient> {
    let negotiator = negotiator(files).await?;
    Ok(negotiator.manager_of(peer).await?)
}
