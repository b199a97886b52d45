//! The hosts that are reached without the outbound proxy.

use std::str::FromStr;

use crate::adapters::net::Network;
use crate::support::text::quoted;

#[derive(Debug, Clone)]
pub(crate) enum DirectHost {
    /// This name and all names under it. In lower case, without a dot at either end.
    Domain(String),
    /// Hosts that are written as an IP address. A name is not looked up, for only the proxy may be able to.
    Network(Network),
}

impl DirectHost {
    pub(super) fn covers(&self, host: &str) -> bool {
        match (self, host.parse()) {
            (Self::Network(network), Ok(address)) => network.contains(address),
            (Self::Domain(domain), Err(_)) => {
                let host = host.trim_end_matches('.').to_ascii_lowercase();
                let front = host.strip_suffix(domain.as_str());
                front.is_some_and(|front| front.is_empty() || front.ends_with('.'))
            }
            _ => false,
        }
    }
}

impl FromStr for DirectHost {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        if let Ok(network) = text.parse() {
            return Ok(Self::Network(network));
        }

        let domain = text.strip_prefix("*.").unwrap_or(text).trim_matches('.');
        let is_allowed = |c: char| c.is_ascii_alphanumeric() || matches!(c, '-' | '_' | '.');
        // Digits alone are a mistyped address.
        if domain.chars().all(is_allowed) && domain.contains(char::is_alphabetic) {
            return Ok(Self::Domain(domain.to_ascii_lowercase()));
        }

        Err(format!(
            "{} is not a host name, an IP address or a network; leave out the scheme and the port",
            quoted(text)
        ))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_entry_covers_its_own_hosts_and_no_others() {
        for (entry, host, is_covered) in [
            ("example.org", "Example.ORG.", true),
            (".example.org", "a.b.example.org", true),
            ("*.Example.org", "a.example.org", true),
            ("example.org", "badexample.org", false),
            ("10.0.0.0/8", "10.1.2.3", true),
            ("10.0.0.0/8", "::ffff:10.1.2.3", true),
            ("10.0.0.0/8", "11.1.2.3", false),
            ("[::1]", "::1", true),
            ("127.0.0.1", "localhost", false),
        ] {
            let direct: DirectHost = entry.parse().unwrap();
            assert_eq!(direct.covers(host), is_covered, "{entry} {host}");
        }
    }
}
