//! `[reconcile]`: how often we compare our log with the other Peers', and what we hold theirs to.

use std::time::Duration;

use serde::Deserialize;

use super::admin::AdminSection;
use crate::listeners::admin::Schedule;
use crate::logic::audit::reconcile::Expectations;
use crate::support::config_values;

#[derive(Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct ReconcileSection {
    #[serde(deserialize_with = "config_values::optional_duration")]
    interval: Option<Duration>,
    #[serde(deserialize_with = "config_values::optional_duration")]
    min_retention: Option<Duration>,
    #[serde(deserialize_with = "config_values::optional_duration")]
    max_unsealed: Option<Duration>,
}

impl ReconcileSection {
    pub(crate) fn expectations(&self) -> Expectations {
        let default = Expectations::default();
        Expectations {
            min_retention: self.min_retention.unwrap_or(default.min_retention),
            max_unsealed: self.max_unsealed.unwrap_or(default.max_unsealed),
        }
    }

    /// `admin.reconcile_interval` wins, so that it also works in a file that `init` has written.
    pub(crate) fn schedule(&self, admin: Option<&AdminSection>) -> Option<Schedule> {
        let interval = admin.and_then(|admin| admin.reconcile_interval);
        let interval = interval.or(self.interval)?;

        // Twice the interval, for with a Manager without checkpoints a run that fails would leave a gap.
        let period = admin.and_then(|admin| admin.reconcile_period);
        let period = period.unwrap_or(2 * interval);
        Some(Schedule { interval, period })
    }
}
