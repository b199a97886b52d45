//! What a running `serve` says of its settings, on the monitoring listener, and how a command asks it.

use std::net::{Ipv4Addr, Ipv6Addr};
use std::time::Duration;

use axum::routing::get;
use axum::{Json, Router};
use bytes::Bytes;
use http::Request;
use serde::{Deserialize, Serialize};

use super::settings::services_of;
use crate::adapters::net::Limits;
use crate::adapters::proxy::{Protocol, Upstream};
use crate::app::config::Config;
use crate::listeners::admin::Reloads;
use crate::pki::tls::{ClientTls, ExpectedServer};
use crate::standards::fsc::{PeerId, ServiceName};

const PATH: &str = "/settings";
/// Longer than `serve` waits for a file to stop changing.
const ANSWER_DEADLINE: Duration = Duration::from_secs(6);
const MAX_ANSWER_BYTES: usize = 4 << 20;

/// What a running process says of its settings. It holds names, and never a value.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct RunningSettings {
    peer_id: PeerId,
    services: Vec<ServiceName>,
    /// The keys that have changed in its file, and apply only after a restart.
    awaiting_restart: Vec<String>,
    /// Whether it has refused its file. The reason can quote that file, so it is not given here.
    #[serde(default)]
    refused: bool,
    /// Whether its file keeps changing, so that the rest is about an earlier one.
    #[serde(default)]
    unsettled: bool,
}

impl RunningSettings {
    pub(super) fn router(peer_id: PeerId, reloads: Reloads) -> Router {
        let answer = async move || {
            let current = reloads.current().await;
            let unsettled = current.is_none();
            let state = current.unwrap_or_else(|| reloads.latest());

            Json(Self {
                peer_id,
                services: state.services,
                awaiting_restart: state.awaiting_restart,
                refused: state.refused.is_some(),
                unsettled,
            })
        };
        Router::new().route(PATH, get(answer))
    }

    /// Asks the `serve` of this Peer on this machine. `None` if there is none, or it has no monitoring listener.
    ///
    /// If its file has just changed, it answers when it has applied or refused that.
    pub(crate) async fn ask(config: &Config, peer_id: &PeerId) -> Option<Self> {
        let mut address = config.monitoring.as_ref()?.listen.socket_address();
        if address.ip() == Ipv4Addr::UNSPECIFIED {
            address.set_ip(Ipv4Addr::LOCALHOST.into());
        } else if address.ip() == Ipv6Addr::UNSPECIFIED {
            address.set_ip(Ipv6Addr::LOCALHOST.into());
        }

        let unused_tls = ClientTls {
            server: ExpectedServer::Anything,
            credential: None,
        };
        let origin = format!("http://{address}").parse().ok()?;
        // Not the configured limits: a short `response_timeout` would cut off the wait for the verdict.
        let listener = Upstream::new(origin, unused_tls, Protocol::Http1, Limits::default());

        let request = Request::get(PATH).body(Bytes::new()).ok()?;
        let response = listener
            .fetch(request, MAX_ANSWER_BYTES, ANSWER_DEADLINE)
            .await
            .ok()?;
        let running: Self = serde_json::from_slice(response.body()).ok()?;
        (running.peer_id == *peer_id).then_some(running)
    }

    /// Each way in which the running process differs from `config`, and what to do about it.
    pub(crate) fn concerns(&self, config: &Config) -> Vec<String> {
        let mut concerns = Vec::new();
        if self.unsettled {
            concerns.push("its file keeps changing, so it has not applied that yet".to_owned());
        }
        if self.refused {
            let concern = "it has refused its file, and keeps the settings that it had; its process log says why";
            concerns.push(concern.to_owned());
        }
        for name in self.missing_services(config) {
            concerns.push(format!("it does not offer the Service {name} yet"));
        }
        if !self.awaiting_restart.is_empty() {
            let keys = self.awaiting_restart.join(", ");
            concerns.push(format!("restart it to apply what has changed: {keys}"));
        }
        concerns
    }

    /// The Services that are in `config`, and that the running process does not offer.
    pub(crate) fn missing_services(&self, config: &Config) -> Vec<ServiceName> {
        let mut services = services_of(config);
        services.retain(|name| !self.services.contains(name));
        services
    }
}
