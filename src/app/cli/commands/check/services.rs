//! Do our Services and the PDP accept connections, and do the Services have the settings that suit them?

use futures_util::future::join_all;

use super::report::Report;
use crate::adapters::proxy::Upstream;
use crate::app::config::Config;
use crate::app::node::ListenerFiles;

struct Server<'a> {
    /// What the report calls it.
    name: String,
    upstream: &'a Upstream,
}

/// Only a connection is made: a request would reach the Service without a record.
pub(super) async fn check(files: &ListenerFiles, report: &mut Report) {
    let servers = servers(files);
    let probes = join_all(servers.iter().map(|server| server.upstream.probe())).await;

    for (server, probe) in servers.iter().zip(probes) {
        let address = server.upstream.address();
        match probe {
            Ok(()) => report.ok(&server.name, format!("{address} accepts connections")),
            Err(error) => {
                let detail = format!("{address}: {error}; start it, or correct its `url` or `ca`");
                report.fail(&server.name, detail);
            }
        }
    }
}

/// Of the settings that are off only because they could break somebody. Either value ends the advice.
pub(super) fn advise(config: &Config, report: &mut Report) {
    for (name, service) in config.inway.iter().flat_map(|inway| &inway.services) {
        let check = format!("service {name}");

        if service.forwarded_headers.is_none() {
            let advice = "another Peer can send it a false X-Forwarded-For; set \
                `forwarded_headers = \"replace\"`, or \"pass\" if it needs the caller's";
            report.warn(&check, advice);
        }
        if service.rewrite_locations.is_none() && !service.url.base_path().is_empty() {
            let advice = "clients cannot follow a redirect that has its base path; set \
                `rewrite_locations = true`, or false to leave it so";
            report.warn(&check, advice);
        }
        if service.exact_url.is_none() && service.url.names_a_file() {
            let advice = "its `url` is called with a slash after it; set `exact_url = true`, or \
                false if it takes that slash";
            report.warn(&check, advice);
        }
    }
}

/// Sorted by name.
fn servers(files: &ListenerFiles) -> Vec<Server<'_>> {
    let mut servers = Vec::new();
    for (name, service) in files.services.offered() {
        servers.push(Server {
            name: format!("service {name}"),
            upstream: &service.upstream,
        });
    }
    if let Some(pdp) = &files.pdp {
        servers.push(Server {
            name: "pdp".to_owned(),
            upstream: pdp,
        });
    }

    servers.sort_by_key(|server| server.name.clone());
    servers
}
