//! Stopping a Peer's calls for now: a limit on their rate, and suspension.

mod apply;
mod cut_off;
mod known_callers;
mod rate;
mod suspender;
mod suspension_cache;

pub(crate) use apply::Brakes;
pub(crate) use rate::{Buckets, Rate};
pub(crate) use suspender::{ListedSuspension, Suspender};
pub(crate) use suspension_cache::{RefreshSuspensions, SuspensionCache};
