//! Turns the paths in a configuration into certificates and trust, which follow their files.

use std::path::PathBuf;

use crate::adapters::peer_client::PeerClient;
use crate::adapters::proxy::OutboundProxySettings;
use crate::adapters::store::Claimant;
use crate::app::config::{Config, RelativePath};
use crate::logic::membership::{CredentialInUse, GroupMemberBuilder, WatchedFiles};
use crate::pki::tls::{ClientTls, Clients, ExpectedServer, ServerTls};
use crate::pki::{BearerToken, Credential, CredentialFiles, FileError, Live, Naming, Trust};

/// This Peer's identity, and the other files that have been loaded so far.
pub(crate) struct PeerFiles<'a> {
    pub(crate) config: &'a Config,
    pub(crate) client: PeerClient,
    pub(crate) watched: WatchedFiles,
}

/// The three settings with which a section names a credential.
#[derive(Clone, Copy)]
pub(super) struct CredentialPaths<'a> {
    pub(super) certificate: &'a RelativePath,
    pub(super) key: Option<&'a RelativePath>,
    pub(super) password_file: Option<&'a RelativePath>,
}

impl<'a> PeerFiles<'a> {
    /// The revocation lists are left to the jobs that `serve` starts.
    pub(super) fn load_for_serving(config: &'a Config) -> Result<Self, FileError> {
        let group = &config.group;
        let peer = &config.peer;

        let hosts = config
            .public_addresses()
            .iter()
            .map(|public| public.address.host().to_owned())
            .collect();
        let credential = CredentialPaths::new(&peer.certificate, &peer.key, &peer.password_file);

        let builder = GroupMemberBuilder {
            group: group.id.clone(),
            credential: credential.resolve(config),
            trust_anchors: config.paths(&group.trust_anchors),
            crls: config.paths(&group.crls),
            revocation: group.revocation,
            min_tls_version: group.min_tls_version,
            naming: naming(config),
            hosts,
            limits: config.limits,
            proxy: outbound_proxy(config),
        };
        let (client, watched) = builder.read_files()?;
        Ok(Self {
            config,
            client,
            watched,
        })
    }

    /// TLS for a listener within the organisation. It demands client certificates if `client_ca` names any CA.
    pub(super) fn server_tls(
        &mut self,
        setting: &str,
        credential: CredentialPaths<'_>,
        client_ca: &[RelativePath],
    ) -> Result<ServerTls, FileError> {
        let clients = if client_ca.is_empty() {
            Clients::Anyone
        } else {
            Clients::Certified(self.trust(client_ca)?)
        };
        let credential = self.credential(setting, credential)?;
        Ok(ServerTls {
            credential,
            clients,
        })
    }

    /// TLS to a server within the organisation. Without `ca`, the system's CAs are trusted.
    pub(super) fn client_tls(
        &mut self,
        setting: &str,
        credential: Option<CredentialPaths<'_>>,
        ca: &[RelativePath],
        uses_tls: bool,
    ) -> Result<ClientTls, FileError> {
        // Reading the system's CAs takes time and memory, so it is not done for a plain-HTTP server.
        let trust = if uses_tls && ca.is_empty() {
            Trust::system()
        } else {
            self.trust(ca)?
        };
        let credential = match credential {
            Some(paths) => Some(self.credential(setting, paths)?),
            None => None,
        };
        Ok(ClientTls {
            server: ExpectedServer::Host(trust),
            credential,
        })
    }

    /// Calls `load` now, and again whenever one of the files has changed.
    pub(super) fn watch<T: Send + Sync + 'static>(
        &mut self,
        paths: &[RelativePath],
        load: impl Fn(&[PathBuf]) -> Result<T, FileError> + Send + 'static,
    ) -> Result<Live<T>, FileError> {
        let paths = self.config.paths(paths);
        let reloader = &mut self.watched.reloader;
        reloader.watch(paths.clone(), move || load(&paths))
    }

    pub(super) fn bearer_token(
        &mut self,
        file: &RelativePath,
    ) -> Result<Live<BearerToken>, FileError> {
        let path = self.config.path(file);
        let reloader = &mut self.watched.reloader;
        reloader.watch(vec![path.clone()], move || BearerToken::read(&path))
    }

    fn trust(&mut self, anchors: &[RelativePath]) -> Result<Trust, FileError> {
        let paths = self.config.paths(anchors);
        let anchors = Trust::watch_anchors(paths, &mut self.watched.reloader)?;
        Ok(Trust::internal(anchors))
    }

    fn credential(
        &mut self,
        setting: &str,
        paths: CredentialPaths<'_>,
    ) -> Result<Live<Credential>, FileError> {
        let files = paths.resolve(self.config);
        let watched = &mut self.watched;

        let credential = watched
            .reloader
            .watch(files.paths(), move || files.load())?;
        watched.credentials.push(CredentialInUse {
            setting: setting.to_owned(),
            credential: credential.clone(),
        });
        Ok(credential)
    }
}

/// Who this configuration is for. Unlike [`PeerFiles::load`], it needs neither the key nor a valid certificate.
pub(super) fn claimant(config: &Config) -> Claimant {
    let peer = &config.peer;
    let credential = CredentialPaths::new(&peer.certificate, &peer.key, &peer.password_file);
    let naming = naming(config);

    Claimant {
        peer: credential.resolve(config).holder(&naming),
        group: config.group.id.clone(),
        naming,
    }
}

fn outbound_proxy(config: &Config) -> Option<OutboundProxySettings> {
    let section = config.outbound_proxy.as_ref()?;
    let credentials_file = section.credentials_file.as_ref();

    Some(OutboundProxySettings {
        address: section.url.clone(),
        credentials_file: credentials_file.map(|file| config.path(file)),
        direct: section.direct.clone(),
    })
}

fn naming(config: &Config) -> Naming {
    let group = &config.group;
    let defaults = Naming::default();
    Naming {
        id: group.peer_id_field.clone().unwrap_or(defaults.id),
        name: group.peer_name_field.clone().unwrap_or(defaults.name),
    }
}

impl<'a> CredentialPaths<'a> {
    pub(super) fn new(
        certificate: &'a RelativePath,
        key: &'a Option<RelativePath>,
        password_file: &'a Option<RelativePath>,
    ) -> Self {
        Self {
            certificate,
            key: key.as_ref(),
            password_file: password_file.as_ref(),
        }
    }

    /// For a section in which the certificate may be left out.
    pub(super) fn optional(
        certificate: &'a Option<RelativePath>,
        key: &'a Option<RelativePath>,
        password_file: &'a Option<RelativePath>,
    ) -> Option<Self> {
        Some(Self::new(certificate.as_ref()?, key, password_file))
    }

    fn resolve(self, config: &Config) -> CredentialFiles {
        CredentialFiles {
            certificate: config.path(self.certificate),
            key: self.key.map(|path| config.path(path)),
            password: self.password_file.map(|path| config.path(path)),
        }
    }
}
