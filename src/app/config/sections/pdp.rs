//! `[pdp]`: the policy decision point that the gateways ask about each call.

use std::time::Duration;

use serde::Deserialize;

use crate::app::config::rules::{ClientTlsKeys, require};
use crate::app::config::values::RelativePath;
use crate::standards::fsc::Address;
use crate::support::config_values;

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct PdpSection {
    pub(crate) url: Address,
    #[serde(
        default = "default_timeout",
        deserialize_with = "config_values::duration"
    )]
    pub(crate) timeout: Duration,
    #[serde(
        default = "default_log_decisions",
        deserialize_with = "config_values::flag"
    )]
    pub(crate) log_decisions: bool,
    #[serde(
        default = "default_every_reading",
        deserialize_with = "config_values::flag"
    )]
    pub(crate) every_reading: bool,
    #[serde(default, deserialize_with = "config_values::list")]
    pub(crate) credential_headers: Vec<String>,
    #[serde(default, deserialize_with = "config_values::list")]
    pub(crate) ca: Vec<RelativePath>,
    pub(crate) certificate: Option<RelativePath>,
    pub(crate) key: Option<RelativePath>,
    pub(crate) password_file: Option<RelativePath>,
}

impl PdpSection {
    pub(crate) fn validate(&self) -> Result<(), String> {
        require(
            self.url.is_tls() || self.url.is_loopback(),
            "`pdp.url` must be https, unless the PDP is a sidecar on loopback",
        )?;

        let tls = ClientTlsKeys {
            url: &self.url,
            ca: &self.ca,
            certificate: self.certificate.as_ref(),
            key: self.key.as_ref(),
            password_file: self.password_file.as_ref(),
        };
        tls.validate("[pdp]")
    }
}

fn default_timeout() -> Duration {
    Duration::from_secs(2)
}

fn default_every_reading() -> bool {
    true
}

fn default_log_decisions() -> bool {
    true
}
