//! The grants that hold a token. They outlast a change of the settings, so that no call has to wait for a new one.

use std::collections::HashMap;
use std::sync::Arc;

use parking_lot::Mutex;
use quick_cache::sync::Cache;

use crate::logic::gateway::{Grant, GrantSettings};
use crate::logic::membership::GroupMember;

/// The most grants from contracts whose tokens are kept.
const MAX_GRANTS_FROM_CONTRACTS: usize = 10_000;

pub(crate) struct Tokens {
    configured: Mutex<HashMap<GrantSettings, Grant>>,
    pub(super) from_contracts: Arc<Cache<GrantSettings, Grant>>,
}

impl Tokens {
    pub(crate) fn new() -> Self {
        Self {
            configured: Mutex::default(),
            from_contracts: Arc::new(Cache::new(MAX_GRANTS_FROM_CONTRACTS)),
        }
    }

    /// The grant for each of these settings, which is the same one as before if they were configured before.
    ///
    /// All other configured grants are forgotten.
    pub(super) fn configure<'a>(
        &self,
        all: impl Iterator<Item = &'a GrantSettings>,
        member: &GroupMember,
    ) -> HashMap<GrantSettings, Grant> {
        let mut configured = self.configured.lock();

        let mut grants = HashMap::new();
        for settings in all {
            let known = configured.get(settings).cloned();
            let grant = known.unwrap_or_else(|| Grant::with_settings(member, settings.clone()));
            grants.insert(settings.clone(), grant);
        }

        configured.clone_from(&grants);
        grants
    }
}
