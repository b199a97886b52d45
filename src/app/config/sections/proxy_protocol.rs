//! `[proxy_protocol]`: the load balancers that say who their client is.

use serde::Deserialize;

use crate::adapters::net::{Balancers, Network};
use crate::app::config::rules::require;
use crate::support::config_values;
use crate::support::text::quoted;

/// The listeners that other Peers call.
const DEFAULT_LISTENERS: [&str; 2] = ["inway", "manager"];

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct ProxyProtocolSection {
    #[serde(deserialize_with = "config_values::parsed_list")]
    from: Vec<Network>,
    /// By the names of their sections. Empty for the default.
    #[serde(default, deserialize_with = "config_values::parsed_list")]
    listeners: Vec<String>,
}

impl ProxyProtocolSection {
    /// `None` if this listener is behind no balancer.
    pub(crate) fn balancers_of(&self, listener: &str) -> Option<Balancers> {
        let applies = if self.listeners.is_empty() {
            DEFAULT_LISTENERS.contains(&listener)
        } else {
            self.listeners.iter().any(|name| name == listener)
        };
        applies.then(|| Balancers::new(&self.from))
    }

    /// `configured` has the names of the listeners that there are.
    pub(crate) fn validate(&self, configured: &[&str]) -> Result<(), String> {
        require(
            !self.from.is_empty(),
            "`proxy_protocol.from` must name at least one address",
        )?;
        require(
            !self.from.iter().any(|network| network.is_everything()),
            "`proxy_protocol.from` would let anybody claim any address; name the load balancers",
        )?;

        for name in &self.listeners {
            require(
                configured.contains(&name.as_str()),
                format!(
                    "`proxy_protocol.listeners` names {}, and the listeners are: {}",
                    quoted(name),
                    configured.join(", ")
                ),
            )?;
        }
        Ok(())
    }
}
