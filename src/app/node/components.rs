//! The parts that several listeners and jobs share. They are made once, and outlast a reload.

use std::collections::HashMap;
use std::sync::Arc;

use anyhow::Context;
use tokio::sync::Semaphore;

use super::runtimes::Runtimes;
use super::settings::services_of;
use super::{ListenerFiles, role};
use crate::adapters::store::{Log, Store};
use crate::app::config::Config;
use crate::listeners::admin::{self, Admin, Reconciler, Reloads, SettingsState};
use crate::listeners::outway::Tokens;
use crate::logic::audit::{Sealing, keep_for_ever};
use crate::logic::brakes::{Buckets, Suspender, SuspensionCache};
use crate::logic::contracts::{ContractCache, Negotiator};
use crate::logic::decision_log::DecisionLog;
use crate::logic::failures::FailureLog;
use crate::logic::gateway::{SignerSource, VerifyTokenLayer};
use crate::logic::membership::GroupMember;
use crate::logic::pdp::Pdp;
use crate::logic::txlog::TransactionLog;
use crate::pki::Live;
use crate::standards::fsc::{Address, PeerId};

pub(super) struct Components {
    pub(super) member: GroupMember,
    pub(super) store: Store,
    pub(super) log: TransactionLog,
    pub(super) failures: FailureLog,
    pub(super) sealing: Sealing,
    pub(super) contracts: ContractCache,
    pub(super) suspensions: SuspensionCache,
    /// What each Peer has used of each `rate_limit`.
    pub(super) buckets: Buckets,
    /// `None` without a `[manager]`.
    pub(super) negotiator: Option<Negotiator>,
    /// `None` without a `[pdp]`.
    pub(super) pdp: Option<Arc<Pdp>>,
    pub(super) reconciler: Arc<Reconciler>,
    /// `None` without an `[inway]`.
    pub(super) verify_token: Option<VerifyTokenLayer>,
    pub(super) tokens: Tokens,
    /// An application with a token needs no certificate, and the first one may come with a reload.
    pub(super) has_token_clients: Live<bool>,
    pub(super) reloads: Reloads,
}

impl Components {
    pub(super) async fn start(
        config: &Config,
        files: &ListenerFiles,
        member: &GroupMember,
        store: Store,
        runtimes: &Runtimes,
    ) -> anyhow::Result<Self> {
        // Not a random one: a backup from before the database had a key then gets the same again, and cursors stay good.
        let secret = member.local().credential.get().derive_secret("cursors")?;
        store.offer_cursor_key(secret).await?;

        // A call waits for these two writers, so they run on the threads of the calls.
        let log = runtimes.calls.host(|| TransactionLog::new(store.clone()));
        let pdp = runtimes.calls.host(|| pdp(config, files, &store))?;
        let sealing = Sealing::start(member, &log, config.seal.interval);
        for which in Log::BOTH {
            if config.retention.of(which).is_none() {
                keep_for_ever(sealing.signer().clone(), which).await;
            }
        }

        let contracts = ContractCache::open(store.clone()).await?;
        let suspensions = SuspensionCache::open(store.clone()).await?;
        let negotiator = role(config).map(|role| {
            let client = member.client().clone();
            Negotiator::new(role, client, store.clone(), contracts.clone())
        });
        if let Some(negotiator) = &negotiator {
            negotiator.remember_self().await?;
        }

        let reconciler = Arc::new(Reconciler {
            store: store.clone(),
            client: member.client().clone(),
            negotiator: negotiator.clone(),
            contract_cache: contracts.clone(),
            managers: Live::new(configured_managers(config)),
            expectations: config.reconcile.expectations(),
            schedule: config.reconcile.schedule(config.admin.as_ref()),
            permits: Semaphore::new(admin::RUNS_AT_ONCE),
        });

        let verify_token = config.inway.is_some().then(|| {
            let signers = files.signers.clone();
            let signers = signers.unwrap_or_else(|| SignerSource::Own(store.clone()));
            VerifyTokenLayer::with_source(member, signers)
        });
        let reloads = Reloads::new(SettingsState {
            services: services_of(config),
            ..SettingsState::default()
        });

        Ok(Self {
            member: member.clone(),
            failures: FailureLog::new(store.clone()),
            store,
            log,
            sealing,
            contracts,
            suspensions,
            buckets: Buckets::new(),
            negotiator,
            pdp,
            reconciler,
            verify_token,
            tokens: Tokens::new(),
            has_token_clients: Live::new(has_token_clients(config)),
            reloads,
        })
    }

    /// Gives these parts their share of a changed configuration. It cannot fail, for the listeners have changed already.
    pub(super) fn reconfigure(&self, config: &Config) {
        self.member.client().live_limits().set(config.limits);
        self.has_token_clients.set(has_token_clients(config));
        self.reconciler.managers.set(configured_managers(config));
        if let (Some(negotiator), Some(role)) = (&self.negotiator, role(config)) {
            negotiator.set_role(role);
        }
    }

    /// `None` without an `[admin]`.
    pub(super) fn admin(&self, config: &Config, files: &ListenerFiles) -> Option<Admin> {
        let section = config.admin.as_ref()?;
        let admin_files = files.admin.as_ref()?;

        Some(Admin {
            tokens: admin_files.tokens.clone(),
            outway_clients: config
                .outway
                .iter()
                .flat_map(|outway| outway.client_summaries())
                .collect(),
            store: self.store.clone(),
            decision_log: DecisionLog::new(self.store.clone(), files.redaction.clone()),
            negotiator: self.negotiator.clone(),
            contract_cache: self.contracts.clone(),
            suspender: Suspender {
                store: self.store.clone(),
                local: self.member.local().clone(),
                contracts: self.contracts.clone(),
                offered: config
                    .inway
                    .iter()
                    .flat_map(|inway| inway.service_names())
                    .collect(),
            },
            checkpoint_signer: self.sealing.signer().clone(),
            client: self.member.client().clone(),
            credentials: files.credentials.clone(),
            reloads: self.reloads.clone(),
            retention: config.retention.clone(),
            seal_interval: config.seal.interval,
            reconciler: self.reconciler.clone(),
            zone: section.time_zone.clone(),
            has_tls: admin_files.tls.is_some(),
        })
    }
}

fn pdp(config: &Config, files: &ListenerFiles, store: &Store) -> anyhow::Result<Option<Arc<Pdp>>> {
    let (Some(section), Some(upstream)) = (&config.pdp, &files.pdp) else {
        return Ok(None);
    };

    let credential_headers = section
        .credential_headers
        .iter()
        .map(|name| name.parse())
        .collect::<Result<_, _>>()
        .context("`pdp.credential_headers`")?;

    Ok(Some(Arc::new(Pdp {
        upstream: upstream.clone(),
        timeout: section.timeout,
        credential_headers,
        writer: store.decision_writer(),
        write_timeout: store.settings().write_timeout,
        logs_decisions: section.log_decisions,
        judges_every_reading: section.every_reading,
        redaction: files.redaction.clone(),
    })))
}

/// The Managers that the configuration names. `admin.managers` wins over a grant's.
fn configured_managers(config: &Config) -> HashMap<PeerId, Address> {
    let mut managers = HashMap::new();
    for grant in config.outway.iter().flat_map(|outway| &outway.grants) {
        managers.insert(grant.peer_id.clone(), grant.manager.url().clone());
    }
    for (peer, address) in config.admin.iter().flat_map(|admin| &admin.managers) {
        managers.insert(peer.clone(), address.url().clone());
    }
    managers
}

fn has_token_clients(config: &Config) -> bool {
    config
        .outway
        .as_ref()
        .is_some_and(|outway| outway.has_token_clients())
}
