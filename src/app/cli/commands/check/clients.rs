//! Does each entry of an application's `allow` lead somewhere? One that does not may be a typing error.

use super::report::Report;
use crate::app::cli::open;
use crate::app::config::{Config, OutwaySection};
use crate::listeners::outway::Permission;
use crate::logic::contracts::{ContractCache, ContractSnapshot};

const CLIENTS: &str = "clients";

pub(super) async fn check(config: &Config, report: &mut Report) {
    let Some(outway) = config
        .outway
        .as_ref()
        .filter(|outway| !outway.clients.is_empty())
    else {
        return;
    };

    // Why the contracts cannot be read has a line of its own.
    let Ok(store) = open::existing_store(config).await else {
        return;
    };
    let Ok(cache) = ContractCache::open(store).await else {
        return;
    };
    let contracts = cache.recent();

    for (name, client) in &outway.clients {
        for entry in &client.allow {
            let permission = outway.permission(entry);
            if !permission.is_some_and(|permission| may_have_grant(&permission, outway, &contracts))
            {
                let detail = format!(
                    "`outway.clients.{name}.allow` has `{entry}`, for which there is no contract and no \
                     configured grant; is it spelled right?"
                );
                report.warn(CLIENTS, detail);
            }
        }
    }

    if !report.has_line_about(CLIENTS) {
        let count = outway.clients.len();
        report.ok(
            CLIENTS,
            format!("{count} named; the Outway refuses all others"),
        );
    }
}

fn may_have_grant(
    permission: &Permission,
    outway: &OutwaySection,
    contracts: &ContractSnapshot,
) -> bool {
    let mut configured = outway.grants.iter();

    match permission {
        Permission::Everything => true,
        Permission::Grant(hash) => {
            configured.any(|grant| grant.hash == *hash)
                || contracts.connection(hash.as_str()).is_some()
        }
        Permission::Service(target) => {
            let mut connections =
                contracts.connections_to(target.peer_id.as_str(), target.service.as_str());

            // The configuration does not say which Service a configured grant is for.
            configured.any(|grant| grant.peer_id == target.peer_id)
                || connections.any(|(_, connection)| {
                    connection.route.source().delegator_peer_id == target.on_behalf_of
                })
        }
    }
}
