//! Small things that every layer uses, and that know nothing of FSC's rules.

pub(crate) mod calendar;
pub(crate) mod clock;
pub(crate) mod config_values;
pub(crate) mod free_json;
pub(crate) mod jobs;
pub(crate) mod latency;
pub(crate) mod metrics;
pub(crate) mod other_clocks;
pub(crate) mod pasted;
pub(crate) mod period;
pub(crate) mod shares;
pub(crate) mod text;
pub(crate) mod time_input;
