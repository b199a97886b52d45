//! The headers in which a proxy tells a server about the client. A Service believes them, for they come from its Inway.

use std::mem::take;
use std::net::IpAddr;

use axum::body::Body;
use axum::extract::Request;
use http::header::FORWARDED;
use http::{HeaderMap, HeaderName, HeaderValue};
use http_body::Body as _;
use http_body_util::BodyExt;
use serde::Deserialize;

use super::trusted_headers::keep_out_of_connection;
use crate::adapters::net::ClientAddress;
use crate::adapters::proxy::{reads_as, remove_where};

const X_FORWARDED_FOR: HeaderName = HeaderName::from_static("x-forwarded-for");
const X_FORWARDED_PROTO: HeaderName = HeaderName::from_static("x-forwarded-proto");

/// A header whose name starts with one of these is a proxy's.
const FAMILIES: [&str; 7] = [
    "forwarded",
    "x-forwarded",
    "x-original-forwarded",
    "x-envoy-original-",
    "client-cert",
    "ssl-client-",
    "x-ssl-client-",
];

/// What proxies, CDNs and frameworks use for the client's address, and for the host, scheme and path that it called.
const OTHERS: [&str; 33] = [
    "cf-connecting-ip",
    "cf-connecting-ipv6",
    "cf-pseudo-ipv4",
    "cf-visitor",
    "client-ip",
    "cloudfront-forwarded-proto",
    "cloudfront-viewer-address",
    "fastly-client-ip",
    "fly-client-ip",
    "front-end-https",
    "proxy-client-ip",
    "true-client-ip",
    "wl-proxy-client-ip",
    "x-appengine-user-ip",
    "x-arr-clientcert",
    "x-azure-clientip",
    "x-client-cert",
    "x-client-ip",
    "x-cluster-client-ip",
    "x-envoy-external-address",
    "x-envoy-internal",
    "x-host",
    "x-original-for",
    "x-original-host",
    "x-original-uri",
    "x-original-url",
    "x-originating-ip",
    "x-real-ip",
    "x-remote-addr",
    "x-remote-ip",
    "x-rewrite-url",
    "x-scheme",
    "x-url-scheme",
];

/// What the Inway does with a caller's `Forwarded`, `X-Forwarded-For` and the like.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum ForwardedHeaders {
    #[default]
    Pass,
    Replace,
}

/// Removes what the caller claims, and says what the Inway has seen.
///
/// It names no host. The caller chooses that too, so the Service is left with `Host`, which comes from the settings.
pub(super) fn replace(request: &mut Request) {
    let client = request.extensions().get::<ClientAddress>();
    let client = client.map(|ClientAddress(address)| address.ip().to_canonical());

    let headers = request.headers_mut();
    remove_where(headers, is_of_a_proxy);
    keep_out_of_connection(headers, |option| {
        str::from_utf8(option).is_ok_and(is_of_a_proxy)
    });
    describe(client, headers);

    // Some servers merge trailers into the headers.
    if !request.body().is_end_stream() {
        let body = take(request.body_mut()).map_frame(|mut frame| {
            if let Some(trailers) = frame.trailers_mut() {
                remove_where(trailers, is_of_a_proxy);
            }
            frame
        });
        *request.body_mut() = Body::new(body);
    }
}

fn describe(client: Option<IpAddr>, headers: &mut HeaderMap) {
    let value = |text: String| HeaderValue::try_from(text).expect("an IP address is plain text");

    // RFC 7239, section 6.
    let node = match client {
        Some(IpAddr::V4(address)) => address.to_string(),
        Some(IpAddr::V6(address)) => format!("\"[{address}]\""),
        None => "unknown".to_owned(),
    };
    headers.insert(FORWARDED, value(format!("for={node};proto=https")));
    headers.insert(X_FORWARDED_PROTO, HeaderValue::from_static("https"));
    if let Some(address) = client {
        headers.insert(X_FORWARDED_FOR, value(address.to_string()));
    }
}

fn is_of_a_proxy(name: &str) -> bool {
    let is_in_family = |family: &&str| {
        let start = name.get(..family.len());
        start.is_some_and(|start| reads_as(start, family))
    };
    FAMILIES.iter().any(is_in_family) || OTHERS.iter().any(|known| reads_as(name, known))
}
