//! Asks a time-stamping authority, over HTTP as in section 3.4 of RFC 3161.

use std::time::Duration;

use bytes::Bytes;
use http::Request;
use http::header::CONTENT_TYPE;

use super::client::PeerClient;
use crate::adapters::proxy::{OutboundProxy, Protocol, Upstream};
use crate::pki::Trust;
use crate::pki::time_stamp::{MAX_TOKEN_BYTES, StampRequest};
use crate::pki::tls::{ClientTls, ExpectedServer};
use crate::standards::fsc::Address;

const DEADLINE: Duration = Duration::from_secs(20);

pub(crate) struct TimeStampAuthority {
    server: Upstream,
    /// Set if the proxy gets the whole request, and not a tunnel.
    forwarder: Option<OutboundProxy>,
}

impl TimeStampAuthority {
    pub(crate) fn new(url: &Address, client: &PeerClient) -> Self {
        let tls = ClientTls {
            server: ExpectedServer::Host(if url.is_tls() {
                Trust::system()
            } else {
                Trust::nobody()
            }),
            credential: None,
        };
        let proxy = client.proxy();

        Self {
            server: Upstream::through(
                proxy,
                url.clone(),
                tls,
                Protocol::Http1,
                client.live_limits(),
            ),
            forwarder: proxy
                .filter(|proxy| proxy.is_way_to(url) && !url.is_tls())
                .cloned(),
        }
    }

    /// A token over `data`, whose signature has been checked.
    pub(crate) async fn stamp(&self, data: &[u8]) -> Result<Vec<u8>, String> {
        let request = StampRequest::new(data);
        let token = async {
            let question = request.to_der().map_err(|error| error.to_string())?;
            let answer = self.post(question.into()).await?;
            request.token_in(&answer).map_err(|error| error.to_string())
        };

        let url = self.server.address();
        token.await.map_err(|why| {
            format!("the time-stamping authority at {url} gave no time stamp: {why}")
        })
    }

    async fn post(&self, question: Bytes) -> Result<Bytes, String> {
        let url = self.server.address();
        let target = match self.forwarder {
            Some(_) => format!("http://{}{}", url.authority(), url.path()),
            None => url.path().to_owned(),
        };
        let request = Request::post(target)
            .header(CONTENT_TYPE, "application/timestamp-query")
            .body(question)
            .map_err(|error| error.to_string())?;

        if let Some(proxy) = &self.forwarder {
            let answer = proxy.forward(request, MAX_TOKEN_BYTES, DEADLINE).await;
            return answer.map_err(|error| error.to_string());
        }
        match self.server.fetch(request, MAX_TOKEN_BYTES, DEADLINE).await {
            Ok(response) if response.status().is_success() => Ok(response.into_body()),
            Ok(response) => Err(format!("it answered {}", response.status())),
            Err(error) => Err(error.to_string()),
        }
    }
}
