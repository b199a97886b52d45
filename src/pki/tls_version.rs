//! The lowest version of TLS that a Group allows.

use std::fmt;

use rustls::SupportedProtocolVersion;
use serde::de::{self, Deserialize, Deserializer, Unexpected, Visitor};

static ONLY_TLS_13: &[&SupportedProtocolVersion] = &[&rustls::version::TLS13];

/// A version of TLS.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) enum TlsVersion {
    #[default]
    Tls12,
    Tls13,
}

impl TlsVersion {
    pub(crate) fn and_later(self) -> &'static [&'static SupportedProtocolVersion] {
        match self {
            Self::Tls12 => rustls::DEFAULT_VERSIONS,
            Self::Tls13 => ONLY_TLS_13,
        }
    }
}

impl<'de> Deserialize<'de> for TlsVersion {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(VersionVisitor)
    }
}

/// Also takes a number without quotes, and the spelling of other programs, such as `TLSv1.3`.
struct VersionVisitor;

impl Visitor<'_> for VersionVisitor {
    type Value = TlsVersion;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(r#""1.2" or "1.3""#)
    }

    fn visit_str<E: de::Error>(self, text: &str) -> Result<TlsVersion, E> {
        let lower_case = text.to_ascii_lowercase();
        let number = lower_case.trim_start_matches("tls");

        match number.trim_start_matches(['v', ' ']) {
            "1.2" => Ok(TlsVersion::Tls12),
            "1.3" => Ok(TlsVersion::Tls13),
            _ => Err(E::invalid_value(Unexpected::Str(text), &self)),
        }
    }

    fn visit_f64<E: de::Error>(self, number: f64) -> Result<TlsVersion, E> {
        self.visit_str(&number.to_string())
    }
}
