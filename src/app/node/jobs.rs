//! Starts the background jobs that a configuration asks for.
//!
//! The jobs that an embedder needs too start with their public part: files and revocation lists with the
//! `GroupMember`, seals with `Sealing`, and the token signers with the `VerifyTokenLayer`.

use super::components::Components;
use super::running_settings::WatchSettings;
use crate::adapters::store::Log;
use crate::app::config::Config;
use crate::listeners::admin::{ExportFindings, ReconcileOnSchedule};
use crate::logic::audit::PurgeJob;
use crate::logic::contracts::{
    AskPartners, DeliverSignatures, FindPartners, RefreshContracts, RenewSignatures,
    VisitDirectories, WatchSigners,
};
use crate::logic::membership::RememberRenewals;
use crate::logic::txlog::CountCalls;

pub(super) fn start(config: &Config, components: &Components) {
    let jobs = components.member.jobs();
    let store = &components.store;
    let interval = config.seal.interval;

    let credential = components.member.local().credential.clone();
    let has_outway = config.outway.is_some();
    jobs.start(RememberRenewals::new(credential, store.clone(), has_outway));
    jobs.start(RefreshContracts::new(components.contracts.clone()));
    jobs.start(WatchSettings::new(config));

    for log in Log::BOTH {
        if let Some(period) = config.retention.of(log) {
            let signer = components.sealing.signer().clone();
            // Only sealed rows are purged, so the first round waits for the first seal.
            jobs.start_after(
                interval,
                PurgeJob::new(signer, log, period.clone(), interval),
            );
        }
    }

    if let Some(negotiator) = &components.negotiator {
        jobs.start(DeliverSignatures::new(negotiator.clone()));
        jobs.start(RenewSignatures::new(negotiator.clone()));
        jobs.start(WatchSigners::new(negotiator.clone()));
        jobs.start(AskPartners::new(negotiator.clone()));
        jobs.start(FindPartners::new(negotiator.clone()));
        jobs.start(VisitDirectories::new(negotiator.clone()));
        negotiator.greet_partners();
    }

    if components.admin.is_some() {
        jobs.start(CountCalls::new(store.clone(), interval));
    }

    let reconciler = &components.reconciler;
    if let Some(schedule) = reconciler.schedule {
        jobs.start(ReconcileOnSchedule::new(reconciler.clone(), schedule));
    }
    if components.admin.is_some() || reconciler.schedule.is_some() {
        let store = store.clone();
        jobs.start(ExportFindings { store, interval });
    }
}
