//! The handle from which every part of a gateway takes its identity.

use std::sync::Arc;

use parking_lot::Mutex;
use rustls::pki_types::CertificateDer;

use super::certificate_jobs::{self, WatchedFiles};
use crate::adapters::net::Caller;
use crate::adapters::peer_client::PeerClient;
use crate::pki::{LocalPeer, Usage};
use crate::standards::fsc::{ErrorCode, GroupId, PeerId, Refusal};
use crate::support::jobs::Supervisor;

/// Your Peer in its Group: its certificate and key, and the CAs that the Group trusts. Cheap to clone.
///
/// It follows its files, so a renewed certificate is in use within seconds and needs no restart. It also fetches the
/// revocation lists of the certificates that it meets. That work runs in tasks of the current Tokio runtime, until
/// the member and everything that was made from it have been dropped. Failures are reported through `tracing`.
///
/// ```no_run
/// # async fn load() -> Result<(), Box<dyn std::error::Error>> {
/// let member = kerfstok::GroupMember::builder("example-group".parse()?, "peer.pem")
///     .key("peer.key")
///     .trust_anchor("root.pem")
///     .load()
///     .await?;
/// println!("this is Peer {}", member.peer_id());
/// # Ok(())
/// # }
/// ```
#[derive(Clone)]
pub struct GroupMember {
    client: PeerClient,
    jobs: Supervisor,
    files: Arc<Mutex<WatchedFiles>>,
}

impl GroupMember {
    /// The Peer ID in your certificate.
    pub fn peer_id(&self) -> &PeerId {
        &self.local().id
    }

    /// The Group that you are a member of.
    pub fn group_id(&self) -> &GroupId {
        &self.local().group
    }

    /// Checks a client's certificates, in DER and leaf first, against the Group's trust anchors and revocation lists.
    ///
    /// A [`PeerListener`](crate::PeerListener) does this for you. Use it if you end TLS yourself, and put the
    /// [`Caller`] in the extensions of the connection's requests. Your handshake must have proved that the client
    /// holds the key. The answer is about this moment, so ask again on a connection that stays open for long.
    pub fn identify(&self, chain: &[impl AsRef<[u8]>]) -> Result<Caller, Refusal> {
        let chain: Vec<_> = chain
            .iter()
            .map(|der| CertificateDer::from(der.as_ref()))
            .collect();

        match self.local().trust.verify(&chain, Usage::Client) {
            Ok(verified) => Ok(Caller(verified.into())),
            Err(distrust) => Err(Refusal::new(
                ErrorCode::PeerCertificateVerificationFailed,
                distrust.to_string(),
            )),
        }
    }

    /// Starts to keep the files and the revocation lists current.
    pub(crate) async fn start(client: PeerClient, files: WatchedFiles) -> Self {
        let jobs = Supervisor::new();
        let files = Arc::new(Mutex::new(files));
        certificate_jobs::start(&client, files.clone(), &jobs).await;
        Self {
            client,
            jobs,
            files,
        }
    }

    /// Follows the files of changed settings. Those that nothing uses any more are let go of. This blocks.
    pub(crate) fn follow(&self, files: WatchedFiles) {
        self.files.lock().adopt(files);
    }

    pub(crate) fn local(&self) -> &LocalPeer {
        self.client.local()
    }

    pub(crate) fn client(&self) -> &PeerClient {
        &self.client
    }

    /// A job must not hold a clone of the member, or it would keep itself running.
    pub(crate) fn jobs(&self) -> &Supervisor {
        &self.jobs
    }
}

impl std::fmt::Debug for GroupMember {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("GroupMember")
            .field("peer_id", self.peer_id())
            .field("group_id", self.group_id())
            .finish_non_exhaustive()
    }
}
