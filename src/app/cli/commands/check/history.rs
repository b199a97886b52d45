//! Has the database lost commits, what has verifying found, and is a retention about to take rows?

use super::report::Report;
use crate::adapters::store::Log;
use crate::app::cli::open;
use crate::app::node::PeerFiles;
use crate::logic::audit::watch::Verified;
use crate::logic::audit::{CheckpointFolder, CheckpointSigner, RetentionKeeper};
use crate::standards::fsc::{self, rfc3339};

const HISTORY: &str = "history";
const VERIFIED: &str = "verified";
const FOLDER: &str = "checkpoint folder";
const RETENTION: &str = "retention";

pub(super) async fn check(files: &PeerFiles<'_>, report: &mut Report) {
    // The line about the database says why it does not open.
    let Ok(store) = open::existing_store(files.config).await else {
        return;
    };
    let signer = CheckpointSigner::new(store.clone(), files.client.local().clone());

    if let Some(folder) = files.config.checkpoint_folder() {
        check_folder(&folder, report).await;
    }

    for log in Log::BOTH {
        match store.undeclared_losses(log).await {
            Ok(losses) => {
                for loss in losses {
                    report.fail(HISTORY, format!("in the {}, {loss}", log.name()));
                }
            }
            Err(error) => report.fail(HISTORY, error),
        }

        match Verified::load(&signer, log).await {
            Ok(verified) => report_verified(log, &verified, report),
            Err(error) => report.fail(VERIFIED, error),
        }

        let Some(period) = files.config.retention.of(log) else {
            continue;
        };
        let keeper = RetentionKeeper::new(signer.clone(), log);
        match keeper.would_wait(period).await {
            Ok(None) => {
                let detail = format!("the {} are kept for {period}", log.name());
                report.ok(RETENTION, detail);
            }
            Ok(Some(waiting)) if waiting.rows == 0 => report.ok(RETENTION, waiting),
            Ok(Some(waiting)) => report.warn(RETENTION, waiting),
            Err(error) => report.fail(RETENTION, error),
        }
    }
}

fn report_verified(log: Log, verified: &Verified, report: &mut Report) {
    let name = log.name();
    let progress = match verified.percent_done {
        Some(percent) => format!("; a pass is at {percent}%"),
        None => String::new(),
    };
    let last_pass = match verified.as_of {
        Some(time) => {
            let hours = (fsc::now() - time).max(0) / 3600;
            format!(
                "the last complete pass began on {}, {hours} hours ago{progress}",
                rfc3339(time)
            )
        }
        None => format!("no pass is complete yet{progress}"),
    };

    if !verified.findings.is_empty() {
        for finding in &verified.findings {
            report.fail(VERIFIED, format!("in the {name}, {finding}"));
        }
        let advice = "after a repair, run `kerfstok verify`";
        report.fail(
            VERIFIED,
            format!("the {name} are not intact: {last_pass}; {advice}"),
        );
    } else if verified.is_too_old() {
        let advice = "run `kerfstok verify`, and look at `seal.verify` and `seal.verify_rate`";
        report.warn(
            VERIFIED,
            format!("the result for the {name} is too old: {last_pass}; {advice}"),
        );
    } else {
        report.ok(VERIFIED, format!("no findings in the {name}: {last_pass}"));
    }
}

async fn check_folder(folder: &CheckpointFolder, report: &mut Report) {
    let newest = folder.read(1).await;
    let checkpoints = newest.files.iter().flat_map(|file| file.claimed());

    if let Some(failure) = newest.failures.first() {
        report.fail(FOLDER, failure);
    } else if let Some(time) = checkpoints.map(|checkpoint| checkpoint.iat).max() {
        report.ok(
            FOLDER,
            format!("its newest file has a checkpoint of {}", rfc3339(time)),
        );
    } else {
        report.ok(FOLDER, "it has no files yet");
    }
}
