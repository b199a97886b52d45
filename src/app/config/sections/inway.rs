//! `[inway]`: the gateway through which other Peers call our Services.

use std::collections::BTreeMap;

use serde::Deserialize;

use crate::adapters::net::Spelling;
use crate::adapters::proxy::Protocol;
use crate::app::config::rules::{ClientTlsKeys, require};
use crate::app::config::values::{Https, Listen, RelativePath};
use crate::standards::fsc::{Address, ServiceName};
use crate::support::config_values;

const MAX_SPELLINGS: usize = 100;

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct InwaySection {
    pub(crate) listen: Listen,
    pub(crate) address: Https,
    #[serde(default, deserialize_with = "config_values::list")]
    pub(crate) token_signers: Vec<RelativePath>,
    pub(crate) manager: Option<Https>,
    #[serde(default)]
    pub(crate) services: BTreeMap<ServiceName, ServiceSection>,
}

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct ServiceSection {
    pub(crate) url: Address,
    #[serde(default)]
    pub(crate) protocol: Protocol,
    #[serde(default, deserialize_with = "config_values::flag")]
    pub(crate) websocket: bool,
    #[serde(default, deserialize_with = "config_values::list")]
    pub(crate) header_spellings: Vec<Spelling>,
    #[serde(default, deserialize_with = "config_values::list")]
    pub(crate) ca: Vec<RelativePath>,
    pub(crate) certificate: Option<RelativePath>,
    pub(crate) key: Option<RelativePath>,
    pub(crate) password_file: Option<RelativePath>,
}

impl InwaySection {
    pub(crate) fn validate(&self) -> Result<(), String> {
        require(
            self.token_signers.is_empty() || self.manager.is_none(),
            "set `inway.token_signers` or `inway.manager`, not both",
        )?;

        for (name, service) in &self.services {
            service.validate(name)?;
        }
        Ok(())
    }
}

impl ServiceSection {
    fn validate(&self, name: &ServiceName) -> Result<(), String> {
        require(
            self.header_spellings.len() <= MAX_SPELLINGS,
            format!("the Service {name} has more than {MAX_SPELLINGS} `header_spellings`"),
        )?;

        let tls = ClientTlsKeys {
            url: &self.url,
            ca: &self.ca,
            certificate: self.certificate.as_ref(),
            key: self.key.as_ref(),
            password_file: self.password_file.as_ref(),
        };
        tls.validate(&format!("the Service {name}"))
    }
}
