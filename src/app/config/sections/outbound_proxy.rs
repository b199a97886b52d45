//! `[outbound_proxy]`: the HTTP proxy on the way to other Peers and to revocation lists.

use serde::Deserialize;

use crate::adapters::proxy::DirectHost;
use crate::app::config::rules::require;
use crate::app::config::values::RelativePath;
use crate::standards::fsc::Address;
use crate::support::config_values;

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct OutboundProxySection {
    pub(crate) url: Address,
    pub(crate) credentials_file: Option<RelativePath>,
    #[serde(default, deserialize_with = "config_values::parsed_list")]
    pub(crate) direct: Vec<DirectHost>,
}

impl OutboundProxySection {
    pub(crate) fn validate(&self) -> Result<(), String> {
        require(
            !self.url.is_tls(),
            "`outbound_proxy.url` must start with http://; calls to Peers keep their own TLS within it",
        )?;
        require(
            self.url.base_path().is_empty(),
            "`outbound_proxy.url` has a path; name the proxy itself, and not a PAC file",
        )
    }
}
