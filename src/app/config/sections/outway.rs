//! `[outway]`: the gateway through which our clients call other Peers.

use std::collections::{BTreeMap, HashMap, HashSet};

use serde::Deserialize;

use super::outway_clients::ClientSection;
use crate::adapters::proxy::Protocol;
use crate::app::config::rules::require;
use crate::app::config::values::{Https, Listen, RelativePath};
use crate::listeners::outway::{
    Alias, AliasTarget, AllowEntry, Allowed, ClientSummary, Permission,
};
use crate::logic::txlog::ClientTransactionId;
use crate::standards::fsc::{Address, ApplicationName, GrantHash, PeerId};
use crate::support::{config_values, text};

const MAX_CLIENTS: usize = 1000;

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct OutwaySection {
    pub(crate) listen: Listen,
    #[serde(default)]
    pub(crate) client_transaction_id: ClientTransactionId,
    #[serde(default)]
    pub(crate) protocol: Protocol,
    pub(crate) certificate: Option<RelativePath>,
    pub(crate) key: Option<RelativePath>,
    pub(crate) password_file: Option<RelativePath>,
    #[serde(default, deserialize_with = "config_values::list")]
    pub(crate) client_ca: Vec<RelativePath>,
    #[serde(default)]
    pub(crate) grants: Vec<GrantSection>,
    #[serde(default)]
    pub(crate) aliases: BTreeMap<Alias, AliasTarget>,
    #[serde(default)]
    pub(crate) clients: BTreeMap<ApplicationName, ClientSection>,
}

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct GrantSection {
    pub(crate) hash: GrantHash,
    pub(crate) peer_id: PeerId,
    pub(crate) manager: Https,
    pub(crate) alias: Option<Alias>,
    pub(crate) protocol: Option<Protocol>,
}

impl OutwaySection {
    pub(crate) fn validate(&self) -> Result<(), String> {
        let needs_certificate = self.key.is_some() || !self.client_ca.is_empty();
        require(
            self.certificate.is_some() || !needs_certificate,
            "`outway.key` and `outway.client_ca` need `outway.certificate`",
        )?;
        require(
            self.certificate.is_some() || self.password_file.is_none(),
            "`outway.password_file` needs `outway.certificate`: it is the password of a PKCS#12 file",
        )?;

        let mut aliases: HashSet<&Alias> = self.aliases.keys().collect();
        for grant in &self.grants {
            if let Some(alias) = &grant.alias {
                let is_new = aliases.insert(alias);
                require(
                    is_new,
                    format!("the alias `{alias}` is used for two grants"),
                )?;
            }

            let hash = &grant.hash;
            let is_ambiguous = self.grants.iter().any(|other| other.contradicts(grant));
            require(
                !is_ambiguous,
                format!("the grant {hash} is listed with two different Managers"),
            )?;
        }
        self.validate_clients()
    }

    /// What an entry of `allow` stands for. `None` for an alias that does not exist.
    pub(crate) fn permission(&self, entry: &AllowEntry) -> Option<Permission> {
        match entry {
            AllowEntry::Everything => Some(Permission::Everything),
            AllowEntry::Grant(hash) => Some(Permission::Grant(hash.clone())),
            AllowEntry::Service(peer_id, service) => Some(Permission::Service(AliasTarget {
                peer_id: peer_id.clone(),
                service: service.clone(),
                on_behalf_of: None,
            })),
            AllowEntry::Alias(alias) => {
                if let Some(target) = self.aliases.get(alias) {
                    return Some(Permission::Service(target.clone()));
                }
                let grant = self
                    .grants
                    .iter()
                    .find(|grant| grant.alias.as_ref() == Some(alias))?;
                Some(Permission::Grant(grant.hash.clone()))
            }
        }
    }

    pub(crate) fn client_summaries(&self) -> Vec<ClientSummary> {
        let explain = |entry| Some(Allowed::new(entry, self.permission(entry)?));

        let summaries = self.clients.iter().map(|(name, client)| ClientSummary {
            name: name.clone(),
            certificate_name: client.certificate_name.clone(),
            allow: client.allow.iter().filter_map(explain).collect(),
        });
        summaries.collect()
    }

    pub(crate) fn has_token_clients(&self) -> bool {
        self.clients
            .values()
            .any(|client| client.token_file.is_some())
    }

    pub(crate) fn client_warnings(&self) -> Vec<String> {
        let mut warnings = Vec::new();
        for (name, client) in &self.clients {
            if client.allow.is_empty() {
                warnings.push(format!(
                    "`outway.clients.{name}.allow` lists nothing, so that application may call nothing; \
                     [\"*\"] allows everything"
                ));
            }
        }

        if self.has_token_clients() && self.certificate.is_none() && !self.listen.is_loopback() {
            let warning = "the Outway listens beyond loopback without TLS, so its clients' tokens \
                           can be read on the way; set `outway.certificate`";
            warnings.push(warning.to_owned());
        }
        warnings
    }

    fn validate_clients(&self) -> Result<(), String> {
        require(
            self.clients.len() <= MAX_CLIENTS,
            format!("`outway.clients` has more than {MAX_CLIENTS} applications"),
        )?;

        let mut by_certificate_name = HashMap::new();
        for (name, client) in &self.clients {
            client.validate(name, !self.client_ca.is_empty())?;

            if let Some(subject) = &client.certificate_name
                && let Some(other) = by_certificate_name.insert(subject.to_ascii_lowercase(), name)
            {
                return Err(format!(
                    "the clients `{other}` and `{name}` have the same `certificate_name`"
                ));
            }
            if let Some(entry) = client
                .allow
                .iter()
                .find(|entry| self.permission(entry).is_none())
            {
                return Err(self.no_such_alias(name, &entry.to_string()));
            }
        }
        Ok(())
    }

    fn no_such_alias(&self, client: &ApplicationName, typed: &str) -> String {
        let of_grants = self.grants.iter().filter_map(|grant| grant.alias.as_ref());
        let aliases: Vec<String> = self
            .aliases
            .keys()
            .chain(of_grants)
            .map(Alias::to_string)
            .collect();

        let hint = match text::nearest(typed, aliases.iter().map(String::as_str)) {
            Some((nearest, _)) => format!(" (the nearest is `{nearest}`)"),
            None => String::new(),
        };
        format!(
            "`outway.clients.{client}.allow` has `{typed}`, which is not an alias{hint}; \
             write a Service without one as PEER/SERVICE"
        )
    }
}

impl GrantSection {
    pub(crate) fn manager_address(&self) -> &Address {
        self.manager.url()
    }

    /// A grant may be listed more than once, but always with the same Manager.
    fn contradicts(&self, other: &Self) -> bool {
        let has_same_manager =
            self.peer_id == other.peer_id && self.manager_address() == other.manager_address();
        self.hash == other.hash && !has_same_manager
    }
}
