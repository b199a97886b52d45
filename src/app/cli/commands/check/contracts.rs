//! Is a contract unreadable, waiting for us, about to expire, unusable, signed with a revoked certificate, or stuck on
//! its way to another Peer? And has every partner told us what it holds?

use super::report::Report;
use crate::adapters::store::{Delivery, Partner, Store, StoreError};
use crate::app::cli::open;
use crate::app::node::PeerFiles;
use crate::logic::contracts::{ContractCache, ContractSnapshot, NOTICE_DAYS, Signers};
use crate::pki::LocalPeer;
use crate::standards::fsc::{self, rfc3339};

const CONTRACTS: &str = "contracts";
const SIGNERS: &str = "signers";
const PARTNERS: &str = "partners";

pub(super) async fn check(files: &PeerFiles<'_>, report: &mut Report) {
    // Without a database there are no contracts, and its own line says why.
    let Ok(store) = open::existing_store(files.config).await else {
        return;
    };

    if let Err(error) = check_contracts(files, &store, report).await {
        report.fail(CONTRACTS, format!("they cannot be read: {error}"));
    }
    if files.config.manager.is_none() {
        return;
    }

    if !report.has_line_about(CONTRACTS) {
        let detail = format!("none expires within {NOTICE_DAYS} days, and none is stuck");
        report.ok(CONTRACTS, detail);
    }
    match store.partners().await {
        Ok(partners) => warn_of_unheard(&partners, report),
        Err(error) => report.fail(PARTNERS, error),
    }
}

async fn check_contracts(
    files: &PeerFiles<'_>,
    store: &Store,
    report: &mut Report,
) -> Result<(), StoreError> {
    let contracts = ContractCache::open(store.clone()).await?.current().await?;
    let outbox = store.outbox().await?;

    for problem in contracts.unreadable().iter().chain(&outbox.unreadable) {
        report.fail(CONTRACTS, problem);
    }
    if files.config.manager.is_none() {
        return Ok(());
    }

    warn_of_requests(&contracts, files.client.local(), report);
    warn_of_expiry(&contracts, report);
    if files.config.outway.is_some() {
        warn_of_other_keys(&contracts, files.client.local(), report);
    }
    warn_of_failed_deliveries(&contracts, &outbox.deliveries, report);
    warn_of_missing_delegators(&contracts, report);

    let signers = Signers::load(store, &files.client.local().trust, &contracts).await?;
    warn_of_revoked_signers(&signers, files, report).await;
    Ok(())
}

fn warn_of_missing_delegators(contracts: &ContractSnapshot, report: &mut Report) {
    let now = fsc::now();

    for contract in contracts
        .contracts()
        .filter(|one| !one.state(now).has_ended())
    {
        for connection in contract.content.connections() {
            if let Err(why) = contracts.check_names_delegator(&connection.route) {
                let hash = &contract.content.hash;
                let detail =
                    format!("{hash} gives no tokens: {why}; end it, and have a new one requested");
                report.warn(CONTRACTS, detail);
            }
        }
    }
}

async fn warn_of_revoked_signers(signers: &Signers, files: &PeerFiles<'_>, report: &mut Report) {
    // The first look only finds out which lists the signers' certificates name.
    signers.revoked();
    if let Some(crls) = &files.client.crls {
        for failure in crls.fetch().await {
            report.warn(SIGNERS, failure);
        }
    }

    for revoked in signers.revoked() {
        report.warn(CONTRACTS, revoked);
    }
    for acceptance in signers.without_certificate() {
        let detail = format!(
            "the certificate with which Peer {} signed {} is not known, so its revocation would not show; \
             `serve` asks for it, or that Peer can sign again",
            acceptance.signer, acceptance.hash
        );
        report.warn(SIGNERS, detail);
    }
}

fn warn_of_requests(contracts: &ContractSnapshot, local: &LocalPeer, report: &mut Report) {
    for contract in contracts.awaiting(&local.id, fsc::now()) {
        let hash = &contract.content.hash;
        let since = rfc3339(contract.content.created_at);

        let detail = format!(
            "{hash} waits for our answer since {since}; read it with `kerfstok contract show`, and accept or reject it"
        );
        report.warn(CONTRACTS, detail);
    }
}

fn warn_of_expiry(contracts: &ContractSnapshot, report: &mut Report) {
    for contract in contracts.expiring(fsc::now()) {
        let hash = &contract.content.hash;
        let end = rfc3339(contract.content.not_after);

        let detail = format!(
            "{hash} expires at {end}; the Peer that asked for it can run `kerfstok contract renew`"
        );
        report.warn(CONTRACTS, detail);
    }
}

fn warn_of_other_keys(contracts: &ContractSnapshot, local: &LocalPeer, report: &mut Report) {
    let credential = local.credential.get();

    for route in contracts.grants_for_other_keys(&local.id, credential.certificate(), fsc::now()) {
        let service = route.service_name();
        let provider = &route.destination().service_peer_id;

        let detail = format!(
            "the grant for {service} of Peer {provider} is for another key or name \
             than this certificate's; renew it, or request a new contract"
        );
        report.warn(CONTRACTS, detail);
    }
}

fn warn_of_failed_deliveries(
    contracts: &ContractSnapshot,
    outbox: &[Delivery],
    report: &mut Report,
) {
    for delivery in outbox {
        if delivery.attempts > 0 && !contracts.has_expired(&delivery.hash) {
            let detail = format!(
                "our {} of {} is not delivered: {}",
                delivery.signature, delivery.hash, delivery.error
            );
            report.warn(CONTRACTS, detail);
        }
    }
}

fn warn_of_unheard(partners: &[Partner], report: &mut Report) {
    for partner in partners {
        let Partner { id, error, .. } = partner;

        if partner.has_dealings && !partner.heard {
            let reason = if error.is_empty() {
                "`serve` will ask it"
            } else {
                error
            };
            let detail = format!(
                "Peer {id} has not been heard since the last start or restore, \
                 so we may lack a revocation: {reason}"
            );
            report.warn(PARTNERS, detail);
        } else if partner.has_dealings && partner.attempts > 0 {
            let detail = format!("our contracts may differ from those of Peer {id}: {error}");
            report.warn(PARTNERS, detail);
        }
    }

    let has_partners = partners.iter().any(|partner| partner.has_dealings);
    if has_partners && !report.has_line_about(PARTNERS) {
        report.ok(
            PARTNERS,
            "each has been heard since the last start or restore",
        );
    }
}
