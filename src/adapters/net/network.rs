//! A range of IP addresses, as settings name it.

use std::net::IpAddr;
use std::str::FromStr;

use ipnet::IpNet;

use crate::support::text::quoted;

/// One address, or a network such as `10.0.0.0/8`.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Network(IpNet);

impl Network {
    /// A listener on `[::]` sees an IPv4 client as `::ffff:a.b.c.d`, which counts as that IPv4 address.
    pub(crate) fn contains(self, address: IpAddr) -> bool {
        self.0.contains(&address.to_canonical()) || self.0.contains(&address)
    }

    pub(crate) fn is_everything(self) -> bool {
        self.0.prefix_len() == 0
    }
}

impl FromStr for Network {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        if let Ok(address) = text.trim_matches(['[', ']']).parse::<IpAddr>() {
            return Ok(Self(address.to_canonical().into()));
        }

        let network: IpNet = text.parse().map_err(|_| {
            let text = quoted(text);
            format!("{text} is not an IP address or a network, such as \"10.0.0.0/24\"")
        })?;

        // Somebody who copies an interface's address means that one machine, or perhaps not.
        if network != network.trunc() {
            let address = network.addr();
            let whole = network.trunc();
            return Err(format!(
                "{network} is unclear: write {address} for one machine, or {whole} for its whole network"
            ));
        }
        Ok(Self(network))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_address_with_a_prefix_is_not_taken_for_its_network() {
        let refusal = "10.0.0.4/8".parse::<Network>().unwrap_err();
        assert!(refusal.contains("10.0.0.0/8"), "{refusal}");
    }
}
