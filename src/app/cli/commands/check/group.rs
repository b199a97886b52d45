//! Does each Directory have our Group ID?
//!
//! FSC has no question for that. But a Manager must refuse a contract of another Group with a code of its own. So this
//! offers one that nobody can store: it expired long ago, and has no signature.

use serde_json::json;

use super::report::Report;
use crate::adapters::peer_client::ManagerClient;
use crate::pki::LocalPeer;
use crate::standards::fsc::contract::{Content, GrantType, ServiceProtocol};
use crate::standards::fsc::{Address, ErrorCode};

/// 1 January 2020.
const LONG_AGO: i64 = 1_577_836_800;

pub(super) async fn check(
    directory: &ManagerClient,
    local: &LocalPeer,
    our_address: &Address,
    report: &mut Report,
) {
    let grant = json!({
        "type": GrantType::Publication,
        "directory": { "peer_id": directory.peer() },
        "service": { "peer_id": local.id, "name": "kerfstok-check", "protocol": ServiceProtocol::Http1 },
    });
    let probe = Content::draft(&local.group, grant, LONG_AGO, LONG_AGO + 1);
    let probe = probe.expect("its parts have been validated");

    if let Err(refusal) = directory.submit(our_address, &probe, "unsigned").await
        && refusal.has_code(ErrorCode::IncorrectGroupId)
    {
        let detail = format!(
            "`group.id` is {}, which is not the Directory's: {refusal}",
            local.group
        );
        report.fail("group", detail);
    }
}
