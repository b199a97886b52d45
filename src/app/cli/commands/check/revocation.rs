//! Are the revocation lists there and current, and does our own certificate pass with them?

use super::report::Report;
use crate::adapters::peer_client::fetch_due_crls;
use crate::app::node::PeerFiles;
use crate::pki::{Certificate, LocalPeer, Trust, Usage};
use crate::standards::fsc::{self, rfc3339};

const REVOCATION: &str = "revocation";

pub(super) async fn check(files: &PeerFiles<'_>, report: &mut Report) {
    let local = files.client.local();

    for failure in fetch_due_crls(&local.trust, files.config.limits, files.client.proxy()).await {
        let advice = "let this machine reach it, or put a copy in `group.crls`";
        report.warn(REVOCATION, format!("{failure}; {advice}"));
    }

    check_lists(&local.trust, report);
    check_own_certificate(local, report);
}

fn check_lists(trust: &Trust, report: &mut Report) {
    let lists = match trust.revocations() {
        Some(revocations) => revocations.lists(),
        None => Vec::new(),
    };
    if lists.is_empty() {
        report.warn(
            REVOCATION,
            "there is no revocation list, and Digikoppeling requires one; set `group.crls`",
        );
    }

    for list in lists {
        if let Some(due) = list.next_update
            && !list.is_current(fsc::now())
        {
            let detail = format!("{} was due on {}; get a new one", list.origin, rfc3339(due));
            report.warn(REVOCATION, detail);
        } else {
            let detail = format!("{} from \"{}\" is current", list.origin, list.issuer);
            report.ok(REVOCATION, detail);
        }
    }
}

/// Verifies it as other Peers do, both when we call them and when they call us.
fn check_own_certificate(local: &LocalPeer, report: &mut Report) {
    let chain = Certificate::ders(local.credential.get().chain());

    for usage in [Usage::Client, Usage::Server] {
        if let Err(distrust) = local.trust.verify(&chain, usage) {
            let detail = format!("other Peers would refuse it: {distrust}; ask the CA");
            report.fail("certificate", detail);
            return;
        }
    }
}
