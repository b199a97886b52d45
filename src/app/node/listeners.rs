//! Starts each listener that has a section in the configuration, and gives it a new service when that changes.

use std::cell::RefCell;
use std::collections::HashMap;
use std::sync::Arc;

use anyhow::Context;
use axum::Router;
use axum::extract::Request;
use tower::ServiceExt;

use super::ListenerFiles;
use super::components::Components;
use super::running_settings::RunningSettings;
use super::runtimes::Runtimes;
use crate::adapters::net::{Handler, HttpService, Listener, Shutdown};
use crate::app::config::{Config, Listen, OutwaySection};
use crate::listeners::manager::Manager;
use crate::listeners::outway::Grants;
use crate::listeners::{
    admin, console, decision_api, inway, manager, monitoring, outway, txlog_api,
};
use crate::logic::brakes::Brakes;
use crate::logic::decision_log::DecisionLog;
use crate::logic::failures::{Names, Observer};
use crate::logic::gateway::GrantSettings;
use crate::logic::txlog::{InwayLayer, OutwayLayer};
use crate::pki::Live;
use crate::pki::tls::ServerTls;
use crate::standards::fsc::{Direction, Domain};

/// The listeners that run.
pub(super) struct Listeners {
    components: Arc<Components>,
    runtimes: Arc<Runtimes>,
    shutdown: Shutdown,
    running: HashMap<&'static str, Live<Handler>>,
}

struct Starter<'a> {
    config: &'a Config,
    files: &'a ListenerFiles,
    components: &'a Components,
    runtimes: &'a Runtimes,
    shutdown: &'a Shutdown,
    running: RefCell<HashMap<&'static str, Live<Handler>>>,
    /// For the listeners that ran already.
    replacements: RefCell<HashMap<&'static str, Handler>>,
}

impl Listeners {
    pub(super) fn start(
        config: &Config,
        files: &ListenerFiles,
        components: Arc<Components>,
        runtimes: Arc<Runtimes>,
        shutdown: Shutdown,
    ) -> anyhow::Result<Self> {
        let mut listeners = Self {
            components,
            runtimes,
            shutdown,
            running: HashMap::new(),
        };
        let starter = listeners.starter(config, files);

        starter.manager()?;
        starter.gateways()?;
        starter.txlog_api()?;
        starter.decision_log()?;
        starter.admin()?;
        // Last, so that "ready" means that all the others listen.
        starter.monitoring()?;

        listeners.running = starter.running.into_inner();
        Ok(listeners)
    }

    /// Builds the gateways and the admin port anew, and gives every listener the new limits. An error changes none.
    pub(super) fn reconfigure(&self, config: &Config, files: &ListenerFiles) -> anyhow::Result<()> {
        let starter = self.starter(config, files);
        starter.gateways()?;
        starter.admin()?;

        let mut replacements = starter.replacements.into_inner();
        for (name, handler) in &self.running {
            let replacement = replacements.remove(name);
            handler.set(replacement.unwrap_or_else(|| handler.get().with_limits(config.limits)));
        }
        Ok(())
    }

    fn starter<'a>(&'a self, config: &'a Config, files: &'a ListenerFiles) -> Starter<'a> {
        Starter {
            config,
            files,
            components: &self.components,
            runtimes: &self.runtimes,
            shutdown: &self.shutdown,
            running: RefCell::new(self.running.clone()),
            replacements: RefCell::default(),
        }
    }
}

impl Starter<'_> {
    fn manager(&self) -> anyhow::Result<()> {
        let components = self.components;
        let (Some(section), Some(negotiator)) = (&self.config.manager, &components.negotiator)
        else {
            return Ok(());
        };

        let state = Manager {
            local: components.member.local().clone(),
            store: components.store.clone(),
            negotiator: negotiator.clone(),
            suspensions: components.suspensions.clone(),
            token_lifetime: section.token_lifetime,
        };
        let signer = components.sealing.signer().clone();
        let router = manager::router(state, components.log.clone(), signer);
        self.serve("manager", section.listen, self.group_tls(), router)
    }

    /// This runs at every reload too, so what must last, such as a job or a counter, belongs in the `Components`.
    fn gateways(&self) -> anyhow::Result<()> {
        self.runtimes.calls.host(|| self.inway())?;
        self.runtimes.calls.host(|| self.outway())
    }

    fn inway(&self) -> anyhow::Result<()> {
        let components = self.components;
        let (Some(section), Some(verify_token)) = (&self.config.inway, &components.verify_token)
        else {
            return Ok(());
        };

        let service = inway::service(
            self.observer(Names::of_inway(&self.files.services)),
            verify_token.clone(),
            components.contracts.clone(),
            InwayLayer::new(components.log.clone()).format(self.config.group.transaction_id),
            Brakes {
                suspensions: components.suspensions.clone(),
                buckets: components.buckets.clone(),
                rates: section.rate_limits(),
            },
            components.pdp.clone(),
            self.files.services.clone(),
        );
        self.serve("inway", section.listen, self.group_tls(), service)
    }

    fn outway(&self) -> anyhow::Result<()> {
        let Some(section) = &self.config.outway else {
            return Ok(());
        };

        let log = OutwayLayer::new(self.components.log.clone())
            .format(self.config.group.transaction_id)
            .client_transaction_id(section.client_transaction_id);
        let service = outway::service(
            self.files.outway_clients.clone(),
            self.observer(Names::of_outway(self.components.contracts.clone())),
            self.grants(section),
            log,
            self.components.pdp.clone(),
        );

        let has_token_clients = self.components.has_token_clients.clone();
        let tls = self.files.outway_tls.clone();
        let tls = tls.map(|tls| tls.with_optional_certificate(has_token_clients));
        self.serve("outway", section.listen, tls, service)
    }

    fn observer(&self, names: Names) -> Observer {
        let log = self.components.failures.clone();
        Observer::new(log, names, self.config.limits.idle_timeout)
    }

    fn grants(&self, section: &OutwaySection) -> Grants {
        let mut configured = Vec::new();
        for entry in &section.grants {
            let settings = GrantSettings {
                hash: entry.hash.clone(),
                provider: entry.peer_id.clone(),
                manager: entry.manager.url().clone(),
                protocol: entry.protocol.unwrap_or(section.protocol),
            };
            configured.push((settings, entry.alias.clone()));
        }

        Grants::new(
            configured,
            section.aliases.clone(),
            section.protocol,
            self.components.contracts.clone(),
            self.components.member.clone(),
            &self.components.tokens,
        )
    }

    fn txlog_api(&self) -> anyhow::Result<()> {
        let Some(section) = &self.config.txlog_api else {
            return Ok(());
        };

        let group = self.components.member.group_id().clone();
        let router = txlog_api::router(self.components.log.clone(), group);

        let tls = self.files.txlog_api_tls.clone();
        self.serve("txlog_api", section.listen, tls, router)
    }

    fn decision_log(&self) -> anyhow::Result<()> {
        let (Some(section), Some(files), Some(runtime)) = (
            &self.config.decision_log,
            &self.files.decision_log,
            &self.runtimes.decision_log,
        ) else {
            return Ok(());
        };

        // The writer stays off the listener's thread, where parsing would delay its commits.
        let log = DecisionLog::new(self.components.store.clone(), self.files.redaction.clone());
        let router = decision_api::router(log, files.token.clone());

        let tls = Some(files.tls.clone());
        runtime.host(|| self.serve("decision_log", section.listen, tls, router))
    }

    fn admin(&self) -> anyhow::Result<()> {
        let (Some(section), Some(files), Some(state)) = (
            &self.config.admin,
            &self.files.admin,
            self.components.admin(self.config, self.files).map(Arc::new),
        ) else {
            return Ok(());
        };

        let api = admin::router(state.clone());
        let console = console::router(state);
        let both = Router::new().fallback(async move |request: Request| {
            let is_for_api = request.uri().path().starts_with("/v1/");
            let router = if is_for_api { api } else { console };
            router.oneshot(request).await
        });
        self.serve("admin", section.listen, files.tls.clone(), both)
    }

    fn monitoring(&self) -> anyhow::Result<()> {
        let Some(section) = &self.config.monitoring else {
            return Ok(());
        };

        let peer_id = self.components.member.local().id.clone();
        let settings = RunningSettings::router(peer_id, self.components.reloads.clone());
        let router = monitoring::router(self.components.log.clone()).merge(settings);
        self.serve("monitoring", section.listen, None, router)
    }

    fn group_tls(&self) -> Option<ServerTls> {
        Some(self.components.member.local().server_tls())
    }

    /// `name` is that of the listener's section in the configuration. One that runs already only gets a replacement.
    fn serve(
        &self,
        name: &'static str,
        listen: Listen,
        tls: Option<ServerTls>,
        service: impl HttpService,
    ) -> anyhow::Result<()> {
        if self.running.borrow().contains_key(name) {
            let handler = Handler::new(service, self.config.limits);
            self.replacements.borrow_mut().insert(name, handler);
            return Ok(());
        }

        // FSC's error form knows three components, so all that is not a gateway refuses as the Manager.
        let domain = match name {
            "inway" => Domain::Inway,
            "outway" => Domain::Outway,
            _ => Domain::Manager,
        };

        let direction = match domain {
            Domain::Inway => Some(Direction::Incoming),
            Domain::Outway => Some(Direction::Outgoing),
            Domain::Manager => None,
        };
        let failures = self.components.failures.clone();
        let on_early_refusal = direction.map(|to| Observer::of_early_refusals(failures, to));

        let address = listen.socket_address();
        let proxy_protocol = self.config.proxy_protocol.as_ref();
        let balancers = proxy_protocol.and_then(|section| section.balancers_of(name));
        let listener = Listener::bind(name, address, tls)
            .with_context(|| format!("cannot listen on {address} (`{name}.listen`)"))?
            .behind(balancers.unwrap_or_default())
            .reporting(on_early_refusal);
        let handler = listener.serve(service, domain, self.config.limits, self.shutdown);
        self.running.borrow_mut().insert(name, handler);
        Ok(())
    }
}
