//! Does each Manager that the configuration names answer, and as the right Peer?

use std::collections::HashSet;

use futures_util::future::join_all;

use super::group;
use super::report::Report;
use crate::app::config::Config;
use crate::app::node::PeerFiles;
use crate::standards::fsc::{Address, PeerId};

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
struct Manager<'a> {
    peer: &'a PeerId,
    address: &'a Address,
}

pub(super) async fn check(files: &PeerFiles<'_>, report: &mut Report) {
    let managers = configured_managers(files.config, &files.client.local().id);

    let questions = managers.iter().map(async |manager| {
        let client = files.client.manager(manager.peer, manager.address);
        client.peer_name().await
    });
    let answers = join_all(questions).await;

    for (manager, answer) in managers.iter().zip(answers) {
        let check = format!("manager {}", manager.peer);
        match answer {
            Ok(name) => report.ok(&check, format!("{name} answers at {}", manager.address)),
            Err(error) => {
                let detail = format!("{error}; check the address, the Peer ID and the firewall");
                report.fail(&check, detail);
                continue;
            }
        }

        if let Some(own) = &files.config.manager
            && own
                .directories
                .iter()
                .any(|one| one.peer_id == *manager.peer)
        {
            let directory = files.client.manager(manager.peer, manager.address);
            group::check(&directory, files.client.local(), own.address.url(), report).await;
        }
    }
}

/// Those of the Outway's grants, of the Inway, and of the Directories. Each is listed once.
fn configured_managers<'a>(config: &'a Config, own_id: &'a PeerId) -> Vec<Manager<'a>> {
    let mut managers = Vec::new();

    if let Some(outway) = &config.outway {
        for grant in &outway.grants {
            managers.push(Manager {
                peer: &grant.peer_id,
                address: grant.manager_address(),
            });
        }
    }

    if let Some(inway) = &config.inway
        && let Some(manager) = &inway.manager
    {
        managers.push(Manager {
            peer: own_id,
            address: manager.url(),
        });
    }

    if let Some(own_manager) = &config.manager {
        for directory in &own_manager.directories {
            let peer = &directory.peer_id;
            let address = directory.address.url();
            if peer != own_id {
                managers.push(Manager { peer, address });
            }
        }
    }

    let mut seen = HashSet::new();
    managers.retain(|manager| seen.insert(*manager));
    managers
}
