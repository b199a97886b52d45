//! Builds each listener from its section: first from the files alone, then with the database.

use std::sync::Arc;

use anyhow::Context;

use super::Parts;
use crate::config::{Config, InwaySection, Listen, OutwaySection, ServiceSection};
use crate::fsc::{Domain, PeerId};
use crate::inway::{OfferedService, Services, SignerSource, Signers};
use crate::manager::Manager;
use crate::net::{Listener, Shutdown};
use crate::outway::{Grant, Grants};
use crate::peer_client::PeerClient;
use crate::pki::tls::ServerTls;
use crate::pki::{Certificate, FileError, Naming, chain_from, read_certificates};
use crate::proxy::Upstream;
use crate::store::Store;
use crate::txlog::{InwayLayer, OutwayLayer, TransactionLog};
use crate::{inway, manager, monitoring, outway};

/// What the listeners need from files. `kerfstok check` stops here.
pub(crate) struct Plan {
    pub(crate) services: Services,
    signers: Option<SignerSource>,
    outway_tls: Option<ServerTls>,
}

impl Plan {
    pub(crate) fn load(parts: &mut Parts<'_>) -> Result<Self, FileError> {
        let config = parts.config;
        let mut services = Services(Default::default());
        for (name, section) in config.inway.iter().flat_map(|inway| &inway.services) {
            services.0.insert(name.clone(), offered_service(parts, &format!("inway.services.{name}"), section)?);
        }
        Ok(Self {
            services,
            signers: config.inway.as_ref().map(|section| signer_source(parts, section)).transpose()?.flatten(),
            outway_tls: config.outway.as_ref().map(|section| outway_tls(parts, section)).transpose()?.flatten(),
        })
    }

    pub(super) fn serve(
        self,
        config: &Config,
        client: &PeerClient,
        store: &Store,
        shutdown: &Shutdown,
    ) -> anyhow::Result<()> {
        let (local, limits, log) = (client.local(), config.limits, TransactionLog::new(store.clone()));
        let bind = |name, Listen(address), tls| {
            Listener::bind(name, address, tls).with_context(|| format!("cannot listen on {address} (`{name}.listen`)"))
        };

        if let Some(section) = &config.manager {
            let here = config.inway.iter().flat_map(|inway| inway.services.keys().map(|name| (name, &inway.address)));
            let inways =
                here.chain(&section.services).map(|(name, address)| (name.clone(), address.0.clone())).collect();
            let manager =
                Manager { local: local.clone(), store: store.clone(), inways, token_lifetime: section.token_lifetime };
            let router = manager::router(manager, log.clone());
            bind("manager", section.listen, Some(local.server_tls()))?.serve(router, Domain::Manager, limits, shutdown);
        }
        if let Some(section) = &config.inway {
            let signers = Signers::new(self.signers.unwrap_or(SignerSource::Own(store.clone())), client.clone());
            shutdown.spawn(signers.clone().keep_current());
            let layer = InwayLayer::new(log.clone()).format(config.group.transaction_id);
            let service = inway::service(signers, layer, Arc::new(self.services));
            bind("inway", section.listen, Some(local.server_tls()))?.serve(service, Domain::Inway, limits, shutdown);
        }
        if let Some(section) = &config.outway {
            let layer = OutwayLayer::new(log.clone())
                .format(config.group.transaction_id)
                .client_transaction_id(section.client_transaction_id);
            let service = outway::service(Arc::new(grants(section, client)), layer);
            bind("outway", section.listen, self.outway_tls)?.serve(service, Domain::Outway, limits, shutdown);
        }
        // Last, so that "ready" means that all the others listen.
        if let Some(section) = &config.monitoring {
            bind("monitoring", section.listen, None)?.serve(monitoring::router(log), Domain::Manager, limits, shutdown);
        }
        Ok(())
    }
}

fn grants(section: &OutwaySection, client: &PeerClient) -> Grants {
    let configured = section.grants.iter().map(|entry| {
        let (hash, provider, manager) = (entry.hash.clone(), entry.peer_id.clone(), entry.manager.0.clone());
        (Grant { hash, provider, manager, protocol: entry.protocol.unwrap_or(section.protocol) }, entry.alias.clone())
    });
    Grants::new(configured.collect(), client)
}

fn outway_tls(parts: &mut Parts<'_>, section: &OutwaySection) -> Result<Option<ServerTls>, FileError> {
    let keys = section.certificate.as_ref().map(|certificate| (certificate, &section.key, &section.password_file));
    keys.map(|keys| parts.server_tls("outway", keys, &section.client_ca)).transpose()
}

fn offered_service(parts: &mut Parts<'_>, name: &str, section: &ServiceSection) -> Result<OfferedService, FileError> {
    let keys = section.certificate.as_ref().map(|certificate| (certificate, &section.key, &section.password_file));
    let tls = parts.client_tls(name, keys, &section.ca, section.url.is_tls())?;
    let upstream = Upstream::new(section.url.clone(), tls, section.protocol, parts.config.limits);
    Ok(OfferedService { upstream, websocket: section.websocket })
}

/// `None` stands for this Peer's own certificates.
fn signer_source(parts: &mut Parts<'_>, section: &InwaySection) -> Result<Option<SignerSource>, FileError> {
    if section.token_signers.is_empty() {
        return Ok(section.manager.as_ref().map(|address| SignerSource::Manager(address.0.clone())));
    }
    let local = parts.client.local().clone();
    let chains = parts.watch(&section.token_signers, move |paths| {
        let chains = paths.iter().map(|path| signer_chains(path, &local.id, local.trust.naming()));
        chains.collect::<Result<Vec<_>, _>>().map(|all| all.concat())
    })?;
    Ok(Some(SignerSource::Files(chains)))
}

fn signer_chains(path: &std::path::Path, own: &PeerId, naming: &Naming) -> Result<Vec<Vec<Certificate>>, FileError> {
    let bundle = read_certificates(path)?;
    let ours = bundle.iter().filter(|certificate| certificate.peer(naming).is_ok_and(|peer| peer.id == *own));
    let chains: Vec<_> = ours.map(|leaf| chain_from(leaf, &bundle)).collect();
    if chains.is_empty() {
        return Err(FileError::new(
            path,
            format!("an Inway takes only its own Peer's tokens, and no certificate here is of Peer {own}"),
        ));
    }
    Ok(chains)
}
