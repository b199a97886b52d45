//! `[seal]`: how often the logs get a signed checkpoint, and how `serve` verifies them.

use std::time::Duration;

use serde::Deserialize;

use crate::app::config::values::RelativePath;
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
}

impl Default for SealSection {
    fn default() -> Self {
        Self {
            interval: Duration::from_secs(10),
            verify: true,
            verify_rate: 2000,
            checkpoint_folder: None,
        }
    }
}
