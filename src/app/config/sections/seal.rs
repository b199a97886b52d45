//! `[seal]`: how often the logs get a signed checkpoint, who puts a time stamp on it, and how `serve` verifies them.

use std::time::Duration;

use serde::{Deserialize, Deserializer};

use crate::app::config::values::RelativePath;
use crate::standards::fsc::Address;
use crate::support::config_values;

#[derive(Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct SealSection {
    #[serde(deserialize_with = "config_values::duration")]
    pub(crate) interval: Duration,
    #[serde(deserialize_with = "config_values::flag")]
    pub(crate) verify: bool,
    /// Rows a second, for each log.
    #[serde(deserialize_with = "config_values::count")]
    pub(crate) verify_rate: usize,
    pub(crate) checkpoint_folder: Option<RelativePath>,
    /// The RFC 3161 authority.
    #[serde(deserialize_with = "optional_address")]
    pub(crate) time_stamp_url: Option<Address>,
    #[serde(deserialize_with = "config_values::duration")]
    pub(crate) time_stamp_interval: Duration,
}

impl Default for SealSection {
    fn default() -> Self {
        Self {
            interval: Duration::from_secs(10),
            verify: true,
            verify_rate: 2000,
            checkpoint_folder: None,
            time_stamp_url: None,
            time_stamp_interval: Duration::from_secs(3600),
        }
    }
}

fn optional_address<'de, D: Deserializer<'de>>(
    deserializer: D,
) -> Result<Option<Address>, D::Error> {
    config_values::parsed(deserializer).map(Some)
}
