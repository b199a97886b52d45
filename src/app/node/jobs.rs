//! Starts the background jobs that a configuration asks for.
//!
//! The jobs that an embedder needs too start with their public part: files and revocation lists with the
//! `GroupMember`, seals with `Sealing`, and the token signers with the `VerifyTokenLayer`. The `Node`
//! starts the job that applies changed settings.

use super::components::Components;
use crate::adapters::peer_client::TimeStampAuthority;
use crate::adapters::store::Log;
use crate::app::config::Config;
use crate::listeners::admin::{ExportFindings, ReconcileOnSchedule};
use crate::logic::audit::PurgeJob;
use crate::logic::audit::evidence::StampCheckpoints;
use crate::logic::audit::journal::{Journal, KeepJournal};
use crate::logic::audit::watch::{ExportStanding, KeepCheckpoints, VerifyJob, VerifySettings};
use crate::logic::brakes::RefreshSuspensions;
use crate::logic::contracts::{
    AskPartners, DeliverSignatures, FindPartners, RefreshContracts, RenewSignatures,
    VisitDirectories, WatchSigners,
};
use crate::logic::failures::{PurgeFailures, WriteFailures};
use crate::logic::membership::RememberRenewals;
use crate::logic::txlog::CountCalls;

pub(super) fn start(config: &Config, components: &Components) {
    let jobs = components.member.jobs();
    let store = &components.store;
    let interval = config.seal.interval;

    let credential = components.member.local().credential.clone();
    let has_outway = config.outway.is_some();
    jobs.start(RememberRenewals::new(credential, store.clone(), has_outway));
    let own_id = components.member.local().id.clone();
    jobs.start(RefreshContracts::new(components.contracts.clone(), own_id));
    jobs.start(RefreshSuspensions(components.suspensions.clone()));
    let journal = Journal::new(components.sealing.signer().clone());
    jobs.start(KeepJournal::new(journal));

    jobs.start(WriteFailures::new(components.failures.clone()));
    jobs.start(PurgeFailures {
        store: store.clone(),
        retention: config.retention.of_failures(),
    });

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

    start_watching(config, components);

    if let Some(url) = &config.seal.time_stamp_url {
        let authority = TimeStampAuthority::new(url, components.member.client());
        let signer = components.sealing.signer().clone();
        jobs.start(StampCheckpoints::new(
            signer,
            authority,
            config.seal.time_stamp_interval,
        ));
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

    jobs.start(CountCalls::new(store.clone(), interval));

    let reconciler = &components.reconciler;
    if let Some(schedule) = reconciler.schedule {
        jobs.start(ReconcileOnSchedule::new(reconciler.clone(), schedule));
    }
    if config.admin.is_some() || reconciler.schedule.is_some() {
        let store = store.clone();
        jobs.start(ExportFindings { store, interval });
    }
}

fn start_watching(config: &Config, components: &Components) {
    let jobs = components.member.jobs();
    let signer = components.sealing.signer();
    let seal_interval = config.seal.interval;

    for log in Log::BOTH {
        jobs.start(ExportStanding::new(signer.clone(), log, seal_interval));
        if config.seal.verify {
            let settings = VerifySettings {
                rows_per_second: config.seal.verify_rate,
                seal_interval,
                retention: config.retention.of(log).cloned(),
                folder: config.checkpoint_folder(),
            };
            jobs.start(VerifyJob::new(signer.clone(), log, settings));
        }
    }

    if let Some(folder) = config.checkpoint_folder() {
        jobs.start(KeepCheckpoints::new(signer.clone(), folder, seal_interval));
    }
}
