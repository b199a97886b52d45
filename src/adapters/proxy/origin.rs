//! How requests name and address one server.

use http::uri::{Authority, PathAndQuery, Scheme};
use http::{HeaderValue, Request, Uri};

use crate::adapters::net::Spellings;
use crate::standards::fsc::Address;

#[derive(Clone)]
pub(super) struct Origin {
    scheme: Scheme,
    authority: Authority,
    /// The same, for the `Host` header.
    pub(super) host: HeaderValue,
    pub(super) spellings: Spellings,
}

impl Origin {
    /// `name` is mostly the address's own authority.
    pub(super) fn new(address: &Address, name: Authority) -> Self {
        Self {
            scheme: if address.is_tls() {
                Scheme::HTTPS
            } else {
                Scheme::HTTP
            },
            host: HeaderValue::from_str(name.as_str()).expect("an authority is a valid header"),
            authority: name,
            spellings: Spellings::standard().clone(),
        }
    }

    pub(super) fn uri_of(&self, target: PathAndQuery) -> Uri {
        let uri = Uri::builder()
            .scheme(self.scheme.clone())
            .authority(self.authority.clone())
            .path_and_query(target);
        uri.build().expect("made of valid parts")
    }
}

pub(super) fn target_of<B>(request: &Request<B>) -> PathAndQuery {
    match request.uri().path_and_query() {
        Some(target) => target.clone(),
        None => PathAndQuery::from_static("/"),
    }
}
