//! Translates sections of the configuration into the settings of the lower layers.

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::Arc;

use anyhow::Context;

use super::peer_files::claimant;
use crate::adapters::proxy::Protocol;
use crate::adapters::store::{Location, StoreError, StoreSettings};
use crate::app::config::{Config, Https};
use crate::logic::contracts::{Directory, Offer, Role};
use crate::pki::{FileError, read_secret};
use crate::standards::adl::Redaction;
use crate::standards::fsc::ServiceName;
use crate::standards::fsc::contract::ServiceProtocol;
use crate::support::text;

const MIN_REDACTION_KEY_BYTES: usize = 16;

pub(crate) fn store_settings(config: &Config) -> anyhow::Result<StoreSettings> {
    let database = &config.database;
    let password_file = database.password_file.as_ref();
    let password_file = password_file.map(|file| config.path(file));
    // Each connection reads it again. This is so that a wrong path is refused at once.
    if let Some(file) = &password_file {
        read_secret(file)?;
    }

    let locate = |url: &str| -> Result<Location, StoreError> {
        let location = Location::parse(url, &config.folder)?;
        Ok(match &password_file {
            Some(file) => location.with_password_file(file.clone()),
            None => location,
        })
    };
    let location = locate(&database.url).context("`database.url`")?;
    let read_location = match &database.read_url {
        Some(url) => Some(locate(url).context("`database.read_url`")?),
        None => None,
    };

    Ok(StoreSettings {
        location,
        read_location,
        claimant: Some(claimant(config)),
        write_timeout: database.write_timeout,
        read_timeout: database.read_timeout,
    })
}

/// `None` without a Manager.
pub(crate) fn role(config: &Config) -> Option<Role> {
    let manager = config.manager.as_ref()?;

    let mut services = BTreeMap::new();
    if let Some(inway) = &config.inway {
        for (name, service) in &inway.services {
            services.insert(name.clone(), offer(&inway.address, service.protocol));
        }
    }
    // These are behind an Inway in another process.
    for (name, inway) in &manager.services {
        services.insert(name.clone(), offer(inway, Protocol::Auto));
    }

    let directories = manager
        .directories
        .iter()
        .map(|directory| Directory {
            peer_id: directory.peer_id.clone(),
            address: directory.address.url().clone(),
        })
        .collect();

    let grants = config.outway.iter().flat_map(|outway| &outway.grants);
    let grant_managers = grants
        .map(|grant| (grant.peer_id.clone(), grant.manager_address().clone()))
        .collect();
    let others = config.admin.iter().flat_map(|admin| &admin.managers);
    let other_managers = others
        .map(|(peer, address)| (peer.clone(), address.url().clone()))
        .collect();

    Some(Role {
        address: manager.address.url().clone(),
        directories,
        is_directory: manager.is_directory,
        accepts_publications: manager.accept_publications,
        services,
        grant_managers,
        other_managers,
    })
}

fn offer(inway: &Https, protocol: Protocol) -> Offer {
    let protocol = match protocol {
        Protocol::Http2 => ServiceProtocol::Http2,
        Protocol::Http1 | Protocol::Auto => ServiceProtocol::Http1,
    };
    Offer {
        inway: inway.url().clone(),
        protocol,
    }
}

pub(crate) fn redaction(config: &Config) -> Result<Arc<Redaction>, FileError> {
    let section = &config.redaction;
    let key = match &section.key_file {
        Some(file) => Some(read_redaction_key(&config.path(file))?),
        None => None,
    };

    let redaction = Redaction::new(section.erase.clone(), section.mask.clone(), key.as_deref());
    Ok(Arc::new(redaction))
}

fn read_redaction_key(path: &Path) -> Result<Vec<u8>, FileError> {
    let bytes = std::fs::read(path).map_err(|error| FileError::new(path, error))?;

    // An editor's line end or encoding must not change every pseudonym.
    let key = match text::decode(&bytes) {
        Ok(text) => text.trim().into(),
        Err(_) => bytes,
    };
    if key.len() < MIN_REDACTION_KEY_BYTES {
        let problem = format!(
            "the key must have at least {MIN_REDACTION_KEY_BYTES} bytes; `openssl rand -hex 32` makes one"
        );
        return Err(FileError::new(path, problem));
    }
    Ok(key)
}

/// The names of the Services that a configuration offers.
pub(super) fn services_of(config: &Config) -> Vec<ServiceName> {
    match (role(config), &config.inway) {
        (Some(role), _) => role.services.into_keys().collect(),
        (None, Some(inway)) => inway.services.keys().cloned().collect(),
        (None, None) => Vec::new(),
    }
}
