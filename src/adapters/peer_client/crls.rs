//! Fetches revocation lists from the distribution points of trusted certificates.

use std::time::Duration;

use bytes::Bytes;
use futures_util::future::join_all;
use http::{Request, Uri};

use crate::adapters::net::Limits;
use crate::adapters::proxy::{OutboundProxy, Protocol, Upstream};
use crate::pki::tls::{ClientTls, ExpectedServer};
use crate::pki::{Revocations, Trust};
use crate::standards::fsc::Address;
use crate::support::text::quoted;

const MAX_CRL_BYTES: usize = 64 << 20;
const DEADLINE: Duration = Duration::from_secs(20);

/// Fetches the lists that are due, all at once. Returns a message for each that failed.
pub(crate) async fn fetch_due_crls(
    trust: &Trust,
    limits: Limits,
    proxy: Option<&OutboundProxy>,
) -> Vec<String> {
    let Some(revocations) = trust.revocations() else {
        return Vec::new();
    };

    let urls = revocations.take_due();
    let fetches = urls
        .iter()
        .map(|url| refresh(revocations, url, limits, proxy));

    let outcomes = join_all(fetches).await;
    outcomes.into_iter().filter_map(Result::err).collect()
}

async fn refresh(
    revocations: &Revocations,
    url: &str,
    limits: Limits,
    proxy: Option<&OutboundProxy>,
) -> Result<(), String> {
    let downloaded = download(url, limits, proxy).await;
    let outcome = revocations.note_fetch(url, downloaded.as_deref().map_err(String::clone));

    outcome.map_err(|why| {
        let url = quoted(url);
        format!("the revocation list at {url} is not available: {why}")
    })
}

async fn download(
    url: &str,
    limits: Limits,
    proxy: Option<&OutboundProxy>,
) -> Result<Bytes, String> {
    // A certificate may have spaces in this URL, and a request's target may not.
    let Ok(uri) = url.replace(' ', "%20").parse::<Uri>() else {
        return Err("the URL is not valid".into());
    };

    let origin = origin_of(&uri)?;
    if let Some(proxy) = proxy
        && proxy.is_way_to(&origin)
        && !origin.is_tls()
    {
        let download = proxy.download(&uri, MAX_CRL_BYTES, DEADLINE).await;
        return download.map_err(|error| error.to_string());
    }

    // The list's own signature is what is trusted. Checking the server's certificate could need the list itself.
    let tls = ClientTls {
        server: ExpectedServer::Anything,
        credential: None,
    };
    let server = Upstream::through(proxy, origin, tls, Protocol::Http1, limits);

    let mut request = Request::new(Bytes::new());
    *request.uri_mut() = uri;
    match server.fetch(request, MAX_CRL_BYTES, DEADLINE).await {
        Ok(response) if response.status().is_success() => Ok(response.into_body()),
        Ok(response) => Err(format!("it answered {}", response.status())),
        Err(error) => Err(error.to_string()),
    }
}

fn origin_of(uri: &Uri) -> Result<Address, String> {
    let scheme = uri.scheme_str().unwrap_or("");
    let authority = uri.authority().map_or("", |authority| authority.as_str());

    let origin = format!("{scheme}://{authority}");
    origin.parse::<Address>().map_err(|error| error.to_string())
}
