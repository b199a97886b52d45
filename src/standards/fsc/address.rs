//! Where something listens.

use std::fmt;
use std::net::{IpAddr, Ipv6Addr};
use std::str::FromStr;

use http::Uri;
use http::uri::Authority;

use super::{InvalidValue, serde_as_text};

const HTTP_PORT: u16 = 80;
const HTTPS_PORT: u16 = 443;
/// Counted as it is written out, with its port.
const MAX_PEER_ADDRESS_BYTES: usize = 255;

/// An `http` or `https` URL without credentials, query or fragment.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub(crate) struct Address {
    tls: bool,
    authority: Authority,
    port: u16,
    /// Empty, or a path that starts with a slash.
    path: String,
}

impl Address {
    /// The address of a Manager or an Inway, which is always HTTPS.
    pub(crate) fn of_peer(text: &str) -> Result<Self, InvalidValue> {
        let address: Self = text.parse()?;

        if !address.tls {
            let reason = "Peers are reached over https only";
            return Err(InvalidValue::new("address", text, reason));
        }
        if address.to_string().len() > MAX_PEER_ADDRESS_BYTES {
            let reason = "it is longer than 255 characters";
            return Err(InvalidValue::new("address", text, reason));
        }
        Ok(address)
    }

    pub(crate) fn is_tls(&self) -> bool {
        self.tls
    }

    pub(crate) fn authority(&self) -> &Authority {
        &self.authority
    }

    /// The host name, or the IP address without brackets.
    pub(crate) fn host(&self) -> &str {
        self.authority.host().trim_matches(['[', ']'])
    }

    pub(crate) fn port(&self) -> u16 {
        self.port
    }

    /// The path as written, or a slash.
    pub(crate) fn path(&self) -> &str {
        if self.path.is_empty() {
            "/"
        } else {
            &self.path
        }
    }

    /// The path as a prefix for other paths: empty, or without its last slash.
    pub(crate) fn base_path(&self) -> &str {
        self.path.trim_end_matches('/')
    }

    /// Whether the path ends as `/ws/Zaken.svc` does. `/api/v1.2` does not.
    pub(crate) fn names_a_file(&self) -> bool {
        self.path.rsplit_once('.').is_some_and(|(_, extension)| {
            !extension.is_empty() && extension.bytes().all(|byte| byte.is_ascii_alphabetic())
        })
    }

    pub(crate) fn is_loopback(&self) -> bool {
        let host = self.host();
        host.eq_ignore_ascii_case("localhost")
            || host.parse::<IpAddr>().is_ok_and(|ip| ip.is_loopback())
    }
}

impl FromStr for Address {
    type Err = InvalidValue;

    fn from_str(text: &str) -> Result<Self, InvalidValue> {
        parse(text).map_err(|reason| {
            // The part before an @ may be a password, which a message must not repeat.
            let without_credentials = text.rsplit('@').next().unwrap_or(text);
            InvalidValue::new("address", without_credentials, reason)
        })
    }
}

fn parse(text: &str) -> Result<Address, &'static str> {
    const NOT_A_URL: &str = "it must be a URL that starts with https:// or http://";

    if text.contains(['@', '?', '#']) {
        return Err("it may not hold credentials, a query or a fragment");
    }

    let uri: Uri = text.parse().map_err(|_| NOT_A_URL)?;
    let tls = match uri.scheme_str() {
        Some("https") => true,
        Some("http") => false,
        _ => return Err(NOT_A_URL),
    };
    let authority = match uri.authority() {
        Some(authority) if !authority.host().is_empty() => authority.clone(),
        _ => return Err(NOT_A_URL),
    };
    if !has_plain_host(&authority) {
        return Err("its host must be a name or an IP address");
    }

    let names_no_port = authority.as_str() == authority.host();
    let port = match authority.port_u16() {
        Some(port @ 1..) => port,
        None if names_no_port && tls => HTTPS_PORT,
        None if names_no_port => HTTP_PORT,
        _ => return Err("its port must be a number from 1 to 65535"),
    };
    let path = match uri.path() {
        "/" => String::new(),
        path => path.to_owned(),
    };

    Ok(Address {
        tls,
        authority,
        port,
        path,
    })
}

/// Whether it is a name or an IP address, with at most a port after it.
///
/// `Uri` also takes odd ones such as `a[::1]:1`. Those do not read back as they are written, and an address is stored
/// as text.
fn has_plain_host(authority: &Authority) -> bool {
    let host = authority.host();
    let in_brackets = host
        .strip_prefix('[')
        .and_then(|rest| rest.strip_suffix(']'));
    let is_name_byte = |byte: u8| byte.is_ascii_alphanumeric() || b"-._".contains(&byte);
    let is_name_or_ip = match in_brackets {
        Some(address) => address.parse::<Ipv6Addr>().is_ok(),
        None => host.bytes().all(is_name_byte),
    };

    let after_host = &authority.as_str()[host.len()..];
    let has_at_most_a_port = match after_host.strip_prefix(':') {
        Some(port) => !port.contains(':'),
        None => after_host.is_empty(),
    };

    is_name_or_ip && has_at_most_a_port
}

/// Always with the port, which FSC requires in `aud` and `Fsc-Manager-Address`.
impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let scheme = if self.tls { "https" } else { "http" };
        let host = self.authority.host();
        write!(f, "{scheme}://{host}:{}{}", self.port, self.path)
    }
}

serde_as_text!(Address);

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_address_is_written_with_its_port() {
        let address = Address::of_peer("https://inway.example/").unwrap();
        assert_eq!(address.to_string(), "https://inway.example:443");
    }

    #[test]
    fn an_address_is_taken_apart() {
        let address: Address = "http://[::1]:9000/api/".parse().unwrap();
        assert_eq!(address.host(), "::1");
        assert_eq!(address.port(), 9000);
        assert_eq!(address.base_path(), "/api");
        assert!(address.is_loopback());
    }

    #[test]
    fn a_peer_is_never_reached_in_the_clear_or_by_an_odd_url() {
        for bad in [
            "http://a",
            "a:443",
            "https://a:99999",
            "https://a:0",
            "https://a?x",
            "ftp://a",
            "https://:1",
            "",
        ] {
            assert!(Address::of_peer(bad).is_err(), "{bad}");
        }
    }

    #[test]
    fn the_port_counts_towards_the_length_limit() {
        let without_port = format!("https://{}", "a".repeat(245));
        assert!(Address::of_peer(&without_port).is_err());
    }

    #[test]
    fn a_host_that_would_not_read_back_is_refused() {
        for odd_host in [
            "https://,[::1]:8443",
            "https://[::1]x:8443",
            "https://[a]:8443",
            "https://a[::1]:1",
        ] {
            assert!(Address::of_peer(odd_host).is_err(), "{odd_host}");
        }
    }

    #[test]
    fn an_error_does_not_repeat_a_password() {
        let error = Address::of_peer("https://user:secret@a").unwrap_err();
        assert!(!error.to_string().contains("secret"));
    }
}
