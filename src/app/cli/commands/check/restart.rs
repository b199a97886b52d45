//! Does the running `serve` have the settings that the file has?

use super::report::Report;
use crate::app::node::{PeerFiles, RunningSettings};

const SERVE: &str = "serve";

pub(super) async fn check(files: &PeerFiles<'_>, report: &mut Report) {
    let Some(running) = RunningSettings::ask(files.config, &files.client.local().id).await else {
        return;
    };

    let concerns = running.concerns(files.config);
    if concerns.is_empty() {
        report.ok(SERVE, "it runs, and has applied all of its file");
    }
    for concern in concerns {
        report.warn(SERVE, concern);
    }
}
