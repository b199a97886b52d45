//! `[inway]`: the gateway through which other Peers call our Services.

use std::collections::BTreeMap;

use foldhash::HashMap;
use http::uri::Authority;
use serde::{Deserialize, Deserializer};

use crate::adapters::net::Spelling;
use crate::adapters::proxy::Protocol;
use crate::app::config::rules::{ClientTlsKeys, require};
use crate::app::config::values::{Https, Listen, RelativePath};
use crate::logic::brakes::Rate;
use crate::logic::gateway::ForwardedHeaders;
use crate::standards::fsc::{Address, ServiceName};
use crate::support::config_values;

const MAX_SPELLINGS: usize = 100;
const MAX_HOST_BYTES: usize = 255;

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
    #[serde(default, deserialize_with = "host")]
    pub(crate) host: Option<Authority>,
    #[serde(default, deserialize_with = "config_values::flag")]
    pub(crate) via: bool,
    pub(crate) rate_limit: Option<Rate>,
    // `check` gives advice on these three until the operator has chosen.
    #[serde(default, deserialize_with = "chosen_flag")]
    pub(crate) exact_url: Option<bool>,
    #[serde(default, deserialize_with = "chosen_flag")]
    pub(crate) rewrite_locations: Option<bool>,
    pub(crate) forwarded_headers: Option<ForwardedHeaders>,
    #[serde(default, deserialize_with = "config_values::parsed_list")]
    pub(crate) header_spellings: Vec<Spelling>,
    #[serde(default, deserialize_with = "config_values::list")]
    pub(crate) ca: Vec<RelativePath>,
    pub(crate) certificate: Option<RelativePath>,
    pub(crate) key: Option<RelativePath>,
    pub(crate) password_file: Option<RelativePath>,
}

impl InwaySection {
    pub(crate) fn service_names(&self) -> Vec<ServiceName> {
        self.services.keys().cloned().collect()
    }

    /// Of the Services that have one.
    pub(crate) fn rate_limits(&self) -> HashMap<ServiceName, Rate> {
        self.services
            .iter()
            .filter_map(|(name, service)| Some((name.clone(), service.rate_limit?)))
            .collect()
    }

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

fn chosen_flag<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<bool>, D::Error> {
    config_values::flag(deserializer).map(Some)
}

fn host<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<Authority>, D::Error> {
    let text = String::deserialize(deserializer)?;

    match format!("http://{text}").parse::<Address>() {
        Ok(address) if text.len() <= MAX_HOST_BYTES && !text.contains('/') => {
            Ok(Some(address.authority().clone()))
        }
        _ => Err(serde::de::Error::custom(format!(
            "`host` must be a name with perhaps a port, such as \"api.example:8443\", without a scheme or a \
             path, and of at most {MAX_HOST_BYTES} characters"
        ))),
    }
}
