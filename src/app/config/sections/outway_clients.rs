//! `[outway.clients.NAME]`: one of our own applications, and what it may call.

use serde::de::Error;
use serde::{Deserialize, Deserializer};

use crate::app::config::rules::require;
use crate::app::config::values::RelativePath;
use crate::listeners::outway::AllowEntry;
use crate::standards::fsc::ApplicationName;
use crate::support::config_values;

const MAX_ALLOW_ENTRIES: usize = 1000;
/// The longest DNS name.
const MAX_CERTIFICATE_NAME_CHARS: usize = 253;

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct ClientSection {
    pub(crate) certificate_name: Option<String>,
    pub(crate) token_file: Option<RelativePath>,
    #[serde(default, deserialize_with = "allow_entries")]
    pub(crate) allow: Vec<AllowEntry>,
}

impl ClientSection {
    pub(super) fn validate(
        &self,
        name: &ApplicationName,
        has_client_ca: bool,
    ) -> Result<(), String> {
        require(
            self.certificate_name.is_some() != self.token_file.is_some(),
            format!(
                "[outway.clients.{name}] needs either `certificate_name` or `token_file`, and not both"
            ),
        )?;
        require(
            self.allow.len() <= MAX_ALLOW_ENTRIES,
            format!("`outway.clients.{name}.allow` has more than {MAX_ALLOW_ENTRIES} entries"),
        )?;

        let Some(subject) = &self.certificate_name else {
            return Ok(());
        };
        let key = format!("`outway.clients.{name}.certificate_name`");
        require(
            has_client_ca,
            format!("{key} needs `outway.client_ca`: the CAs whose client certificates count"),
        )?;

        let has_right_length = (1..=MAX_CERTIFICATE_NAME_CHARS).contains(&subject.chars().count());
        let is_whole_subject = subject.to_ascii_uppercase().contains("CN=");
        require(
            has_right_length && subject.trim() == subject && !is_whole_subject,
            format!(
                "{key} must be one common name or DNS name of 1 to {MAX_CERTIFICATE_NAME_CHARS} characters, \
                 such as \"zaken.internal\", without `CN=` or spaces around it"
            ),
        )
    }
}

fn allow_entries<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Vec<AllowEntry>, D::Error> {
    let entries: Vec<String> = config_values::list(deserializer)?;
    entries
        .iter()
        .map(|entry| entry.parse().map_err(Error::custom))
        .collect()
}
