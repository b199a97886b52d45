//! Is the outbound proxy there? The checks of Managers and revocation lists have gone through it.

use tokio::time::timeout;

use super::report::Report;
use crate::app::node::PeerFiles;

const PROXY: &str = "proxy";
/// What other programs take their proxy from.
const VARIABLES: [&str; 4] = ["HTTPS_PROXY", "https_proxy", "ALL_PROXY", "all_proxy"];

pub(super) async fn check(files: &PeerFiles<'_>, report: &mut Report) {
    let Some(proxy) = files.client.proxy() else {
        return advise_on_variables(report);
    };

    let address = proxy.address();
    match timeout(files.config.limits.connect_timeout, proxy.connect()).await {
        Ok(Ok(_)) => {
            let detail = format!("other Peers and revocation lists are reached through {address}");
            report.ok(PROXY, detail);
        }
        Ok(Err(error)) => report.fail(PROXY, format!("{address}: {error}")),
        Err(_) => {
            let detail = format!("{address} takes no connection within `limits.connect_timeout`");
            report.fail(PROXY, detail);
        }
    }
}

/// Such a variable is often there for other programs, so it is worth a word only when something is out of reach.
fn advise_on_variables(report: &mut Report) {
    let is_set = |name: &&str| std::env::var_os(name).is_some_and(|value| !value.is_empty());

    if let Some(name) = VARIABLES.into_iter().find(is_set)
        && (report.mentions("cannot be reached") || report.mentions("is not available"))
    {
        let advice = "if a proxy is the only way out, set `outbound_proxy.url`";
        report.warn(PROXY, format!("Kerfstok does not read {name}; {advice}"));
    }
}
