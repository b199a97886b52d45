//! Tells which of our applications has sent a request: by its certificate, or by its token.

use std::borrow::Cow;

use axum::extract::Request;
use foldhash::HashMap;
use http::header::{AUTHORIZATION, PROXY_AUTHORIZATION};
use http::{Extensions, HeaderMap, HeaderName};

use super::permissions::{Permission, Permissions};
use crate::adapters::net::Caller;
use crate::pki::{BearerToken, Live};
use crate::standards::fsc::{ApplicationName, ErrorCode, Refusal};

/// How an application proves who it is.
#[derive(Clone)]
pub(crate) enum Proof {
    /// A common name or a DNS name, in any case.
    Certificate(String),
    Token(Live<BearerToken>),
}

/// The applications that the configuration names. While there are none, anybody may call anything.
pub(crate) struct Clients {
    /// The keys are in lower case.
    by_certificate_name: HashMap<String, ApplicationName>,
    tokens: Vec<(Live<BearerToken>, ApplicationName)>,
    permissions: HashMap<ApplicationName, Permissions>,
    of_anybody: Permissions,
    has_client_ca: bool,
}

/// The applications that a request has proved to be.
#[derive(Default)]
struct Matches<'a> {
    first: Option<&'a ApplicationName>,
    another: Option<&'a ApplicationName>,
}

/// In the extensions of a request that fits two applications, and so counts as neither.
#[derive(Clone)]
struct Ambiguous(ApplicationName, ApplicationName);

impl Clients {
    pub(crate) fn new(has_client_ca: bool) -> Self {
        Self {
            by_certificate_name: HashMap::default(),
            tokens: Vec::new(),
            permissions: HashMap::default(),
            of_anybody: Permissions::from_iter([Permission::Everything]),
            has_client_ca,
        }
    }

    pub(crate) fn add(&mut self, name: ApplicationName, proof: Proof, permissions: Permissions) {
        self.permissions.insert(name.clone(), permissions);
        match proof {
            Proof::Certificate(subject) => {
                self.by_certificate_name
                    .insert(subject.to_ascii_lowercase(), name);
            }
            Proof::Token(token) => self.tokens.push((token, name)),
        }
    }

    pub(crate) fn holder_of(&self, token: &BearerToken) -> Option<&ApplicationName> {
        self.holders_of(token).first().copied()
    }

    /// Puts the application's name in the request's extensions, and takes its token out of the headers.
    pub(super) fn identify(&self, request: &mut Request) {
        if self.permissions.is_empty() {
            return;
        }

        let mut matches = Matches::default();
        self.match_certificate(request.extensions(), &mut matches);
        if !self.tokens.is_empty() {
            for header in [PROXY_AUTHORIZATION, AUTHORIZATION] {
                self.take_tokens(request.headers_mut(), header, &mut matches);
            }
            // Whatever else it holds was meant for us too. A PDP that is shown credentials must not get it.
            request.headers_mut().remove(PROXY_AUTHORIZATION);
        }

        let extensions = request.extensions_mut();
        match (matches.first.cloned(), matches.another.cloned()) {
            (Some(name), None) => drop(extensions.insert(name)),
            (Some(one), Some(other)) => drop(extensions.insert(Ambiguous(one, other))),
            (None, _) => {}
        }
    }

    /// What the sender of a request that has been through [`Self::identify`] may call.
    pub(super) fn permissions_of(&self, extensions: &Extensions) -> Result<&Permissions, Refusal> {
        if self.permissions.is_empty() {
            // A connection that was let in for the sake of a token can outlive the settings that named the token.
            let lacks_certificate = self.has_client_ca && extensions.get::<Caller>().is_none();
            if !lacks_certificate {
                return Ok(&self.of_anybody);
            }
        }

        let permissions = extensions
            .get::<ApplicationName>()
            .and_then(|name| self.permissions.get(name));
        permissions.ok_or_else(|| unknown(extensions))
    }

    fn match_certificate<'a>(&'a self, extensions: &Extensions, matches: &mut Matches<'a>) {
        let Some(Caller(verified)) = extensions.get() else {
            return;
        };

        for name in verified.certificate().names() {
            if let Some(application) = self.by_certificate_name.get(&*in_lower_case(name)) {
                matches.add(application);
            }
        }
    }

    /// Removes the values of `header` that hold an application's token. Any other is for the Service, and stays.
    fn take_tokens<'a>(
        &'a self,
        headers: &mut HeaderMap,
        header: HeaderName,
        matches: &mut Matches<'a>,
    ) {
        let mut others = Vec::new();
        let mut has_token = false;

        for value in headers.get_all(&header) {
            let offered = BearerToken::offered_in(value).map(BearerToken::new);
            let holders = offered
                .map(|token| self.holders_of(&token))
                .unwrap_or_default();
            if holders.is_empty() {
                others.push(value.clone());
            }
            for holder in holders {
                matches.add(holder);
                has_token = true;
            }
        }

        if has_token {
            headers.remove(&header);
            for value in others {
                headers.append(&header, value);
            }
        }
    }

    /// More than one only if a file has been given another application's token since the start.
    fn holders_of(&self, offered: &BearerToken) -> Vec<&ApplicationName> {
        let tokens = self.tokens.iter();
        let matching = tokens.filter(|(token, _)| token.read(|token| token.is_same_as(offered)));
        matching.map(|(_, name)| name).collect()
    }
}

impl<'a> Matches<'a> {
    fn add(&mut self, name: &'a ApplicationName) {
        if *self.first.get_or_insert(name) != name {
            self.another = Some(name);
        }
    }
}

fn in_lower_case(name: &str) -> Cow<'_, str> {
    if name.bytes().any(|byte| byte.is_ascii_uppercase()) {
        name.to_ascii_lowercase().into()
    } else {
        name.into()
    }
}

/// The sender always reads the same. Only the process log says why.
fn unknown(extensions: &Extensions) -> Refusal {
    let detail = if let Some(Ambiguous(one, other)) = extensions.get() {
        format!("its certificate or token fits both `{one}` and `{other}`")
    } else if let Some(Caller(verified)) = extensions.get() {
        let names: Vec<_> = verified.certificate().names().collect();
        format!("it has no known token, and no `certificate_name` is among {names:?}")
    } else {
        "it has no certificate and no known token".to_owned()
    };

    let message = "this Outway serves only the applications that it knows; show your client certificate, \
        or send your token as `Proxy-Authorization: Bearer` or `Authorization: Bearer`";
    Refusal::new(ErrorCode::ApplicationUnknown, message).because(detail)
}
