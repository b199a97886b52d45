//! Connects to other Peers as this one, and keeps those connections.

use std::convert::Infallible;
use std::sync::Arc;

use quick_cache::sync::Cache;

use super::crls_on_demand::CrlsOnDemand;
use super::manager::ManagerClient;
use crate::adapters::net::Limits;
use crate::adapters::proxy::{OutboundProxy, Protocol, Upstream};
use crate::pki::tls::{ClientTls, ExpectedServer};
use crate::pki::{Live, LocalPeer};
use crate::standards::fsc::{Address, PeerId};

/// The most Managers and Inways to which connections are kept.
const MAX_UPSTREAMS: usize = 4096;

/// Cheap to clone.
#[derive(Clone)]
pub(crate) struct PeerClient {
    local: Arc<LocalPeer>,
    limits: Live<Limits>,
    proxy: Option<OutboundProxy>,
    upstreams: Arc<Cache<UpstreamKey, Upstream>>,
    /// Only a command has this. Elsewhere a job fetches the revocation lists.
    pub(crate) crls: Option<Arc<CrlsOnDemand>>,
}

/// It has both identities: a connection is good for one Peer, and a token for one of our certificates.
#[derive(Clone, PartialEq, Eq, Hash)]
struct UpstreamKey {
    peer: PeerId,
    address: Address,
    protocol: Protocol,
    our_thumbprint: String,
}

impl PeerClient {
    pub(crate) fn new(local: LocalPeer, limits: Limits, proxy: Option<OutboundProxy>) -> Self {
        Self {
            local: Arc::new(local),
            limits: Live::new(limits),
            proxy,
            upstreams: Arc::new(Cache::new(MAX_UPSTREAMS)),
            crls: None,
        }
    }

    pub(crate) fn local(&self) -> &LocalPeer {
        &self.local
    }

    pub(crate) fn limits(&self) -> Limits {
        *self.limits.get()
    }

    /// Shared by the upstreams, so that new limits cost none of them its connections.
    pub(crate) fn live_limits(&self) -> Live<Limits> {
        self.limits.clone()
    }

    pub(crate) fn proxy(&self) -> Option<&OutboundProxy> {
        self.proxy.as_ref()
    }

    /// A client that keeps the certificate of this moment, even when it is renewed.
    pub(crate) fn pinned(&self) -> Self {
        let mut local = self.local().clone();
        local.credential = self.local.credential.pinned();

        Self {
            local: Arc::new(local),
            ..self.clone()
        }
    }

    pub(crate) fn manager(&self, peer: &PeerId, address: &Address) -> ManagerClient {
        let upstream = self.upstream(peer, address, Protocol::Auto);
        ManagerClient::new(
            upstream,
            peer.clone(),
            self.local.clone(),
            self.crls.clone(),
        )
    }

    /// The server at `address`, which must prove that it is `peer`.
    pub(crate) fn upstream(
        &self,
        peer: &PeerId,
        address: &Address,
        protocol: Protocol,
    ) -> Upstream {
        let credential = self.local.credential.pinned();
        let key = UpstreamKey {
            peer: peer.clone(),
            address: address.clone(),
            protocol,
            our_thumbprint: credential.get().certificate().thumbprint.clone(),
        };

        let Ok(upstream) = self.upstreams.get_or_insert_with(&key, || {
            let tls = ClientTls {
                server: ExpectedServer::Peer(self.local.trust.clone(), peer.clone()),
                credential: Some(credential),
            };
            // Our own Manager and Inways are within the organisation.
            let proxy = self.proxy().filter(|_| *peer != self.local.id);
            let upstream =
                Upstream::through(proxy, address.clone(), tls, protocol, self.live_limits());
            Ok::<_, Infallible>(upstream)
        });
        upstream
    }
}
