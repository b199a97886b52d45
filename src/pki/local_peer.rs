//! The Peer that this process is.

use super::tls::{Clients, ServerTls};
use super::{Credential, CredentialFiles, FileError, Live, Reloader, Trust};
use crate::fsc::{GroupId, PeerId};

/// Our identity in a Group. Cheap to clone.
#[derive(Debug, Clone)]
pub(crate) struct LocalPeer {
    pub(crate) id: PeerId,
    pub(crate) name: String,
    pub(crate) group: GroupId,
    pub(crate) trust: Trust,
    pub(crate) credential: Live<Credential>,
}

impl LocalPeer {
    pub(crate) fn load(
        group: GroupId,
        trust: Trust,
        files: CredentialFiles,
        reloader: &mut Reloader,
    ) -> Result<Self, FileError> {
        let (_, peer) = files.load_for_group(&trust)?;
        let (id, rules) = (peer.id.clone(), trust.clone());
        let credential = reloader.watch(files.paths(), move || match files.load_for_group(&rules)? {
            (credential, renewed) if renewed.id == id => Ok(credential),
            (_, other) => {
                let problem = format!("it is for Peer {}, and this process runs as Peer {id}", other.id);
                Err(FileError::new(&files.certificate, problem))
            }
        })?;
        Ok(Self { id: peer.id, name: peer.name, group, trust, credential })
    }

    /// Mutual TLS for a listener that other Peers call.
    pub(crate) fn server_tls(&self) -> ServerTls {
        ServerTls { credential: self.credential.clone(), clients: Clients::Certified(self.trust.clone()) }
    }
}
