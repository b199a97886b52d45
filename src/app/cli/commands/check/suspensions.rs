//! Is a Peer suspended? That is meant to be for a while, and is easily forgotten.

use super::report::Report;
use crate::app::cli::open;
use crate::app::node::PeerFiles;
use crate::standards::fsc::rfc3339;

const SUSPENSIONS: &str = "suspensions";

pub(super) async fn check(files: &PeerFiles<'_>, report: &mut Report) {
    // The lines about the database and the contracts say why this does not open.
    let Ok(suspender) = open::suspender(files).await else {
        return;
    };
    let suspensions = match suspender.list().await {
        Ok(suspensions) => suspensions,
        Err(error) => return report.fail(SUSPENSIONS, error),
    };

    for listed in suspensions {
        let suspension = &listed.suspension;
        let detail = format!(
            "Peer {} is suspended for {} since {}, by {}: {}; `kerfstok peer resume` ends that",
            suspension.peer_id,
            listed.scope(),
            rfc3339(suspension.suspended_at),
            suspension.suspended_by,
            suspension.reason,
        );
        report.warn(SUSPENSIONS, detail);

        for warning in listed.warnings {
            report.warn(SUSPENSIONS, warning);
        }
    }
}
