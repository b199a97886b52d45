//! Reads every file that the listeners need. `kerfstok check` goes this far and no further.
//!
//! A reload reads them all again, so this must do nothing but read.

use std::path::Path;
use std::sync::Arc;

use super::peer_files::CredentialPaths;
use super::{PeerFiles, outway_clients, redaction};
use crate::adapters::net::Spellings;
use crate::adapters::proxy::{Protocol, Upstream};
use crate::app::config::ServiceSection;
use crate::listeners::admin::AdminToken;
use crate::listeners::outway;
use crate::logic::gateway::{
    ForwardToService, ForwardedHeaders, OfferedService, ServiceOptions, ServiceRoot, SignerSource,
};
use crate::logic::membership::CredentialInUse;
use crate::pki::tls::ServerTls;
use crate::pki::{
    BearerToken, Certificate, FileError, Live, LocalPeer, chain_from, read_certificates,
};
use crate::standards::adl::Redaction;

/// A field is `None` if the configuration does not ask for it.
pub(crate) struct ListenerFiles {
    pub(crate) services: ForwardToService,
    pub(crate) pdp: Option<Upstream>,
    /// Without it, the Inway takes the tokens that are signed with this Peer's own certificates.
    pub(super) signers: Option<SignerSource>,
    pub(super) outway_tls: Option<ServerTls>,
    pub(super) outway_clients: Arc<outway::Clients>,
    pub(super) txlog_api_tls: Option<ServerTls>,
    pub(super) redaction: Arc<Redaction>,
    pub(super) decision_log: Option<DecisionLogFiles>,
    pub(super) admin: Option<AdminFiles>,
    pub(super) credentials: Vec<CredentialInUse>,
}

pub(super) struct DecisionLogFiles {
    pub(super) tls: ServerTls,
    pub(super) token: Option<Live<BearerToken>>,
}

pub(super) struct AdminFiles {
    pub(super) tls: Option<ServerTls>,
    pub(super) tokens: Vec<AdminToken>,
}

impl ListenerFiles {
    pub(crate) fn load(files: &mut PeerFiles<'_>) -> Result<Self, FileError> {
        Ok(Self {
            services: services(files)?,
            pdp: pdp(files)?,
            signers: signer_source(files)?,
            outway_tls: outway_tls(files)?,
            outway_clients: outway_clients::load(files)?,
            txlog_api_tls: txlog_api_tls(files)?,
            redaction: redaction(files.config)?,
            decision_log: decision_log(files)?,
            admin: admin(files)?,
            // Last, for the others add to it.
            credentials: files.watched.credentials.clone(),
        })
    }
}

fn services(files: &mut PeerFiles<'_>) -> Result<ForwardToService, FileError> {
    let config = files.config;

    let mut services = ForwardToService::new();
    for (name, section) in config.inway.iter().flat_map(|inway| &inway.services) {
        let service = offered_service(files, &format!("inway.services.{name}"), section)?;
        services = services.with(name.clone(), service);
    }
    Ok(services)
}

fn offered_service(
    files: &mut PeerFiles<'_>,
    setting: &str,
    section: &ServiceSection,
) -> Result<OfferedService, FileError> {
    let credential =
        CredentialPaths::optional(&section.certificate, &section.key, &section.password_file);
    let tls = files.client_tls(setting, credential, &section.ca, section.url.is_tls())?;

    let limits = files.client.live_limits();
    let mut upstream = Upstream::new(section.url.clone(), tls, section.protocol, limits)
        .with_spellings(Spellings::with(&section.header_spellings));
    if let Some(host) = &section.host {
        upstream = upstream.with_host(host.clone());
    }

    let options = service_options(section);
    Ok(OfferedService { upstream, options })
}

fn service_options(section: &ServiceSection) -> ServiceOptions {
    let exact_url = section.exact_url.unwrap_or_default();
    let forwarded_headers = section.forwarded_headers.unwrap_or_default();

    let mut root = ServiceRoot::new(section.url.clone(), exact_url);
    if let Some(host) = &section.host {
        root.also_known_as(host);
    }
    // A Service that is told `X-Forwarded-Proto: https` puts that scheme before its own name.
    if forwarded_headers == ForwardedHeaders::Replace {
        root.also_known_as(section.url.authority());
    }

    let rewrites_locations = section.rewrite_locations.unwrap_or_default();
    ServiceOptions {
        websocket: section.websocket,
        exact_url,
        forwarded_headers,
        via: section.via,
        root: rewrites_locations.then(|| Arc::new(root)),
    }
}

fn pdp(files: &mut PeerFiles<'_>) -> Result<Option<Upstream>, FileError> {
    let Some(section) = &files.config.pdp else {
        return Ok(None);
    };

    let credential =
        CredentialPaths::optional(&section.certificate, &section.key, &section.password_file);
    let tls = files.client_tls("pdp", credential, &section.ca, section.url.is_tls())?;

    let limits = files.client.live_limits();
    let upstream = Upstream::new(section.url.clone(), tls, Protocol::Auto, limits);
    Ok(Some(upstream))
}

fn signer_source(files: &mut PeerFiles<'_>) -> Result<Option<SignerSource>, FileError> {
    let Some(section) = &files.config.inway else {
        return Ok(None);
    };
    if section.token_signers.is_empty() {
        let manager = section.manager.as_ref();
        return Ok(manager.map(|address| SignerSource::Manager(address.url().clone())));
    }

    let local = files.client.local().clone();
    let chains = files.watch(&section.token_signers, move |paths| {
        let mut chains = Vec::new();
        for path in paths {
            chains.extend(signer_chains(path, &local)?);
        }
        Ok(chains)
    })?;
    Ok(Some(SignerSource::Files(chains)))
}

/// The chain of each certificate in a file that belongs to this Peer.
fn signer_chains(path: &Path, local: &LocalPeer) -> Result<Vec<Vec<Certificate>>, FileError> {
    let bundle = read_certificates(path)?;
    let is_ours = |certificate: &&Certificate| {
        let holder = certificate.peer(local.trust.naming());
        holder.is_ok_and(|holder| holder.id == local.id)
    };

    let leaves = bundle.iter().filter(is_ours);
    let chains: Vec<_> = leaves.map(|leaf| chain_from(leaf, &bundle)).collect();
    if chains.is_empty() {
        let problem = format!(
            "an Inway takes only its own Peer's tokens, and no certificate here is of Peer {}",
            local.id
        );
        return Err(FileError::new(path, problem));
    }
    Ok(chains)
}

fn outway_tls(files: &mut PeerFiles<'_>) -> Result<Option<ServerTls>, FileError> {
    let Some(section) = &files.config.outway else {
        return Ok(None);
    };

    CredentialPaths::optional(&section.certificate, &section.key, &section.password_file)
        .map(|credential| files.server_tls("outway", credential, &section.client_ca))
        .transpose()
}

fn txlog_api_tls(files: &mut PeerFiles<'_>) -> Result<Option<ServerTls>, FileError> {
    let Some(section) = &files.config.txlog_api else {
        return Ok(None);
    };

    let credential =
        CredentialPaths::new(&section.certificate, &section.key, &section.password_file);
    let tls = files.server_tls("txlog_api", credential, &section.client_ca)?;
    Ok(Some(tls))
}

fn decision_log(files: &mut PeerFiles<'_>) -> Result<Option<DecisionLogFiles>, FileError> {
    let Some(section) = &files.config.decision_log else {
        return Ok(None);
    };

    let credential =
        CredentialPaths::new(&section.certificate, &section.key, &section.password_file);
    let tls = files.server_tls("decision_log", credential, &section.client_ca)?;
    let token = match &section.token_file {
        Some(file) => Some(files.bearer_token(file)?),
        None => None,
    };

    // With both configured, a client may prove itself with either.
    let tls = tls.with_optional_certificate(Live::new(token.is_some()));
    Ok(Some(DecisionLogFiles { tls, token }))
}

fn admin(files: &mut PeerFiles<'_>) -> Result<Option<AdminFiles>, FileError> {
    let Some(section) = &files.config.admin else {
        return Ok(None);
    };

    let tls = CredentialPaths::optional(&section.certificate, &section.key, &section.password_file)
        .map(|credential| files.server_tls("admin", credential, &[]))
        .transpose()?;

    let mut tokens = Vec::new();
    for token in &section.tokens {
        tokens.push(AdminToken {
            name: token.name.clone(),
            secret: files.bearer_token(&token.file)?,
            scopes: token.scopes.clone(),
        });
    }
    Ok(Some(AdminFiles { tls, tokens }))
}
