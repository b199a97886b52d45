//! The Inway's step: from the Service's own addresses to paths that start at its root.

use http::uri::Authority;
use http::{HeaderMap, HeaderValue};

use super::references::{self, REWRITTEN};
use crate::adapters::proxy::{climbs_out, without_dot_segments};
use crate::standards::fsc::Address;

/// The addresses by which a Service refers to itself.
#[derive(Debug)]
pub(crate) struct ServiceRoot {
    url: Address,
    exact_url: bool,
    /// These have no path.
    other_origins: Vec<Address>,
}

impl ServiceRoot {
    pub(crate) fn new(url: Address, exact_url: bool) -> Self {
        Self {
            url,
            exact_url,
            other_origins: Vec::new(),
        }
    }

    /// Adds a name that the Service uses for itself, with either scheme.
    pub(crate) fn also_known_as(&mut self, name: &Authority) {
        for scheme in ["http", "https"] {
            let origin = format!("{scheme}://{name}").parse::<Address>();
            self.other_origins.extend(origin);
        }
    }

    /// Rewrites the references that lead into the Service. `requested` is the path as the Inway received it.
    pub(crate) fn rewrite(&self, headers: &mut HeaderMap, requested: &str) {
        let mut rewritten = Vec::new();
        references::rewrite_each(headers, |place, reference| {
            let new = if place.is_cookie() {
                self.cookie_path(reference)?
            } else {
                self.target(reference, requested)?
            };
            rewritten.push(place.to_string());
            Some(new)
        });

        // A client drops a cookie for a domain that it has not called.
        references::remove_cookie_domains(headers, |domain| {
            let domain = domain.strip_prefix(b".").unwrap_or(domain);
            self.origins()
                .any(|own| own.host().as_bytes().eq_ignore_ascii_case(domain))
        });

        headers.remove(REWRITTEN);
        if !rewritten.is_empty() {
            let note = HeaderValue::try_from(rewritten.join(", "));
            headers.insert(REWRITTEN, note.expect("header names and numbers"));
        }
    }

    /// `None` if the reference leads elsewhere, or works as it is.
    fn target(&self, reference: &str, requested: &str) -> Option<String> {
        let path_end = reference.find(['?', '#']).unwrap_or(reference.len());
        let (before_query, query_and_fragment) = reference.split_at(path_end);

        let on_server = without_dot_segments(&self.path_on_server(before_query, requested)?)?;
        let path = below(self.url.base_path(), &on_server)?;
        if climbs_out(path) {
            return None;
        }

        // A client would take `//a` for another host, and a browser also `/\a`, even with a tab in between.
        let looks_like_host = path[1..].starts_with(['/', '\\', '\t']);
        let guard = if looks_like_host { "/." } else { "" };
        Some(format!("{guard}{path}{query_and_fragment}"))
    }

    fn path_on_server(&self, reference: &str, requested: &str) -> Option<String> {
        if let Some(rest) = reference.strip_prefix("//") {
            let scheme = if self.url.is_tls() { "https" } else { "http" };
            return self.path_if_own_origin(scheme, rest);
        }
        if reference.starts_with('/') {
            return Some(reference.to_owned());
        }

        let first_segment = reference.split('/').next()?;
        match first_segment.split_once(':') {
            Some((scheme, _)) => {
                let rest = reference[scheme.len()..].strip_prefix("://")?;
                self.path_if_own_origin(scheme, rest)
            }
            None => self.path_of_relative(reference, requested),
        }
    }

    /// `rest` is what follows `scheme://`.
    fn path_if_own_origin(&self, scheme: &str, rest: &str) -> Option<String> {
        let (authority, path) = rest.split_once('/').unwrap_or((rest, ""));
        let origin = format!("{scheme}://{authority}").to_ascii_lowercase();
        let origin: Address = origin.parse().ok()?;

        let is_own = self.origins().any(|own| {
            own.is_tls() == origin.is_tls()
                && own.port() == origin.port()
                && own.host().eq_ignore_ascii_case(origin.host())
        });
        is_own.then(|| format!("/{path}"))
    }

    /// A relative reference works as it is, unless it passes the root or starts there: the client may have called
    /// `/parking` as well as `/parking/`.
    fn path_of_relative(&self, reference: &str, requested: &str) -> Option<String> {
        let is_at_root = requested == "/";
        let within_service = beside(requested, reference)?;
        if reference.is_empty() || !(is_at_root || climbs_out(&within_service)) {
            return None;
        }

        if is_at_root && self.exact_url {
            return beside(self.url.path(), reference);
        }
        Some(format!("{}{within_service}", self.url.base_path()))
    }

    fn cookie_path(&self, path: &str) -> Option<String> {
        if !path.starts_with('/') {
            return None;
        }

        let base = self.url.base_path();
        let covers_whole_service = below(path.trim_end_matches('/'), base).is_some();
        if covers_whole_service {
            return Some("/".to_owned());
        }
        below(base, path).map(str::to_owned)
    }

    fn origins(&self) -> impl Iterator<Item = &Address> {
        std::iter::once(&self.url).chain(&self.other_origins)
    }
}

/// What is left of `path` under `base`. `/apiary` is not under `/api`.
fn below<'a>(base: &str, path: &'a str) -> Option<&'a str> {
    match path.strip_prefix(base)? {
        "" => Some("/"),
        rest => rest.starts_with('/').then_some(rest),
    }
}

/// `path` with `reference` in place of its last segment.
fn beside(path: &str, reference: &str) -> Option<String> {
    let (folder, _) = path.rsplit_once('/')?;
    Some(format!("{folder}/{reference}"))
}
