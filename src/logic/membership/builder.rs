//! The files that make a Peer a member of a Group.

use std::path::PathBuf;

use super::certificate_jobs::{CredentialInUse, WatchedFiles};
use super::member::GroupMember;
use super::setup_error::SetupError;
use crate::adapters::net::Limits;
use crate::adapters::peer_client::PeerClient;
use crate::adapters::proxy::OutboundProxySettings;
use crate::pki::{
    CredentialFiles, FileError, LocalPeer, Naming, Reloader, RevocationPolicy, Revocations,
    TlsVersion, Trust,
};
use crate::standards::fsc::GroupId;

/// Names the files of a [`GroupMember`]. Each may be PEM or DER, and the certificate also PKCS#12.
#[derive(Debug, Clone)]
#[must_use = "nothing is read before `load`"]
pub struct GroupMemberBuilder {
    pub(crate) group: GroupId,
    pub(crate) credential: CredentialFiles,
    pub(crate) trust_anchors: Vec<PathBuf>,
    pub(crate) crls: Vec<PathBuf>,
    pub(crate) revocation: RevocationPolicy,
    pub(crate) min_tls_version: TlsVersion,
    pub(crate) naming: Naming,
    /// The names under which other Peers reach us. A renewal that drops one of them is not taken into use.
    pub(crate) hosts: Vec<String>,
    pub(crate) limits: Limits,
    pub(crate) proxy: Option<OutboundProxySettings>,
}

impl GroupMember {
    /// Starts from the file with your certificate and its intermediates. At least one trust anchor must follow.
    pub fn builder(group: GroupId, certificate: impl Into<PathBuf>) -> GroupMemberBuilder {
        GroupMemberBuilder {
            group,
            credential: CredentialFiles {
                certificate: certificate.into(),
                key: None,
                password: None,
            },
            trust_anchors: Vec::new(),
            crls: Vec::new(),
            revocation: RevocationPolicy::default(),
            min_tls_version: TlsVersion::default(),
            naming: Naming::default(),
            hosts: Vec::new(),
            limits: Limits::default(),
            proxy: None,
        }
    }
}

impl GroupMemberBuilder {
    /// The file with the private key, if that is not in the certificate's file.
    pub fn key(mut self, path: impl Into<PathBuf>) -> Self {
        self.credential.key = Some(path.into());
        self
    }

    /// The file with the password of a PKCS#12 certificate.
    pub fn password_file(mut self, path: impl Into<PathBuf>) -> Self {
        self.credential.password = Some(path.into());
        self
    }

    /// Adds a file with one or more of the Group's root certificates.
    pub fn trust_anchor(mut self, path: impl Into<PathBuf>) -> Self {
        self.trust_anchors.push(path.into());
        self
    }

    /// Adds a file with revocation lists, beside those that are fetched.
    pub fn crl(mut self, path: impl Into<PathBuf>) -> Self {
        self.crls.push(path.into());
        self
    }

    /// Adds a name under which other Peers reach you. A renewed certificate that drops it is not taken into use.
    pub fn host(mut self, name: impl Into<String>) -> Self {
        self.hosts.push(name.into());
        self
    }

    /// Refuses a certificate for which there is no current revocation list. By default it is accepted.
    pub fn strict_revocation(mut self) -> Self {
        self.revocation = RevocationPolicy::Strict;
        self
    }

    /// Speaks only TLS 1.3 with other Peers, in both directions. By default TLS 1.2 is allowed too.
    pub fn require_tls_1_3(mut self) -> Self {
        self.min_tls_version = TlsVersion::Tls13;
        self
    }

    /// The field of a certificate's subject that holds the Peer ID in this Group, by name or OID. The default is
    /// `serialNumber`.
    pub fn peer_id_field(mut self, field: &str) -> Result<Self, SetupError> {
        self.naming.id = field.parse().map_err(SetupError::new)?;
        Ok(self)
    }

    /// Reads the files, and checks that the other Peers of the Group will accept the certificate.
    ///
    /// It waits up to three seconds for the revocation lists of your own chain.
    pub async fn load(self) -> Result<GroupMember, SetupError> {
        if self.trust_anchors.is_empty() {
            return Err(SetupError::new(
                "there is no trust anchor: name the Group's root certificate with `trust_anchor`",
            ));
        }

        let (client, files) = self.read_files().map_err(SetupError::new)?;
        Ok(GroupMember::start(client, files).await)
    }

    /// The half of [`Self::load`] that starts nothing, for the commands that end soon.
    pub(crate) fn read_files(self) -> Result<(PeerClient, WatchedFiles), FileError> {
        let mut reloader = Reloader::default();
        let anchors = Trust::watch_anchors(self.trust_anchors, &mut reloader)?;
        let revocations = Revocations::load(self.crls, self.revocation, &mut reloader)?;
        let trust = Trust::group_with_tls(anchors, revocations, self.naming, self.min_tls_version);
        let local = LocalPeer::load(
            self.group,
            trust,
            self.credential,
            self.hosts,
            &mut reloader,
        )?;
        let proxy = self
            .proxy
            .map(|settings| settings.load(&mut reloader))
            .transpose()?;

        let files = WatchedFiles {
            reloader,
            credentials: vec![CredentialInUse {
                setting: "peer".to_owned(),
                credential: local.credential.clone(),
            }],
        };
        Ok((PeerClient::new(local, self.limits, proxy), files))
    }
}
