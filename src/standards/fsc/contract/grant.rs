//! The four types of grant. A delegated one is the plain one with a delegator.

use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};
use utoipa::ToSchema;

use super::external_reference::claims_delegator;
use crate::standards::fsc::{Destination, GrantHash, PeerId, Route, ServiceName};

/// One clause of a contract.
#[derive(Debug, Clone)]
pub(crate) enum Grant {
    Connection(Connection),
    Publication(Publication),
}

/// Permission for one Outway to call one Service.
#[derive(Debug, Clone)]
pub(crate) struct Connection {
    pub(crate) route: Route,
    pub(crate) outway: Identification,
}

/// Permission for a Directory to list a Service.
#[derive(Debug, Clone)]
pub(crate) struct Publication {
    pub(crate) hash: GrantHash,
    pub(crate) directory: PeerId,
    pub(crate) provider: Destination,
    pub(crate) name: ServiceName,
    pub(crate) protocol: ServiceProtocol,
    pub(crate) properties: Option<Map<String, Value>>,
}

/// How an Outway's certificate is recognised.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(tag = "type")]
pub(crate) enum Identification {
    #[serde(rename = "OUTWAY_IDENTIFICATION_TYPE_PUBLIC_KEY_THUMBPRINT")]
    Key {
        /// Hexadecimal SHA-256 of the DER public key.
        #[serde(default)]
        public_key_thumbprint: String,
    },
    #[serde(rename = "OUTWAY_IDENTIFICATION_TYPE_DOMAIN_NAME")]
    Domain { domain_name: String },
}

/// The numbers are those of the hash types.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
pub(crate) enum GrantType {
    #[serde(rename = "GRANT_TYPE_SERVICE_PUBLICATION")]
    Publication = 2,
    #[serde(rename = "GRANT_TYPE_SERVICE_CONNECTION")]
    Connection = 3,
    #[serde(rename = "GRANT_TYPE_DELEGATED_SERVICE_CONNECTION")]
    DelegatedConnection = 4,
    #[serde(rename = "GRANT_TYPE_DELEGATED_SERVICE_PUBLICATION")]
    DelegatedPublication = 5,
}

#[derive(Debug, Clone, Copy, Serialize, Deserialize, ToSchema)]
pub(crate) enum ServiceProtocol {
    #[serde(rename = "PROTOCOL_TCP_HTTP_1.1")]
    Http1,
    #[serde(rename = "PROTOCOL_TCP_HTTP_2")]
    Http2,
}

impl Grant {
    pub(crate) fn hash(&self) -> &GrantHash {
        match self {
            Self::Connection(connection) => connection.route.grant_hash(),
            Self::Publication(publication) => &publication.hash,
        }
    }

    pub(crate) fn kind(&self) -> GrantType {
        match self {
            Self::Connection(connection) => match connection.route.source().delegator_peer_id {
                Some(_) => GrantType::DelegatedConnection,
                None => GrantType::Connection,
            },
            Self::Publication(publication) => match publication.provider.delegator_peer_id {
                Some(_) => GrantType::DelegatedPublication,
                None => GrantType::Publication,
            },
        }
    }

    /// Who offers the Service, and its name.
    pub(crate) fn service(&self) -> (&Destination, &ServiceName) {
        match self {
            Self::Connection(Connection { route, .. }) => {
                (route.destination(), route.service_name())
            }
            Self::Publication(publication) => (&publication.provider, &publication.name),
        }
    }

    pub(crate) fn properties(&self) -> Option<&Map<String, Value>> {
        match self {
            Self::Connection(connection) => connection.route.additional_data(),
            Self::Publication(publication) => publication.properties.as_ref(),
        }
    }

    /// Whether its properties name a delegator that does not sign. Only a person can check such a claim.
    pub(crate) fn claims_unsigned_delegator(&self) -> bool {
        let delegator = match self {
            Self::Connection(connection) => &connection.route.source().delegator_peer_id,
            Self::Publication(publication) => &publication.provider.delegator_peer_id,
        };
        self.properties()
            .is_some_and(|properties| claims_delegator(properties, delegator.as_ref()))
    }

    /// Whether both give the same Peers the same permission, so that one can succeed the other.
    pub(crate) fn is_like(&self, other: &Self) -> bool {
        self.kind() == other.kind()
            && self.service() == other.service()
            && self.peers() == other.peers()
    }

    /// The Peers that it names, in the order of their roles.
    pub(super) fn peers(&self) -> Vec<&PeerId> {
        match self {
            Self::Connection(connection) => connection.route.peers().collect(),
            Self::Publication(publication) => {
                let provider = &publication.provider;
                let mut peers = vec![&publication.directory, &provider.service_peer_id];
                if let Some(delegator) = &provider.delegator_peer_id {
                    peers.push(delegator);
                }
                peers
            }
        }
    }
}
