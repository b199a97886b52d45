//! `kerfstok copy`.

use std::path::{Path, PathBuf};

use anyhow::Context;
use clap::Args;
use indicatif::ProgressBar;

use crate::adapters::store::{CopyProgress, Location, Log, Store, StoreSettings, UnfinishedCopy};
use crate::app::cli::arguments::ConfigArgument;
use crate::app::cli::outcome::{Outcome, Verdict};
use crate::app::cli::terminal::progress_counter;
use crate::app::config::Config;
use crate::app::node::{PeerFiles, store_settings};
use crate::logic::audit::journal::Journal;
use crate::logic::audit::{CheckpointSigner, Verifier};
use crate::pki::read_secret;
use crate::support::text::{printable, quoted};

/// Copy everything to an empty database, from SQLite to PostgreSQL or back, and verify the copy
///
/// Stop `serve` first. A copy that was interrupted is refused by every other command, and can be run again. Exits with
/// 1 when the copy is whole, and has findings of `verify` that the original has too.
#[derive(Args)]
#[command(
    after_help = "Example:\n  kerfstok copy --to postgres://kerfstok_owner@db/kerfstok --to-password-file owner.password"
)]
pub(crate) struct CopyDatabase {
    #[command(flatten)]
    config: ConfigArgument,
    /// The new database, as postgres://… or sqlite://PATH. Its role must be allowed to create tables
    #[arg(long, value_name = "URL")]
    to: String,
    /// A file with the password for --to, which keeps that out of the list of processes
    #[arg(long, value_name = "FILE")]
    to_password_file: Option<PathBuf>,
}

impl CopyDatabase {
    pub(crate) async fn run(self) -> Outcome {
        let config = self.config.load()?;
        let source = StoreSettings {
            read_location: None,
            ..store_settings(&config)?
        };
        let target = StoreSettings {
            location: self.target()?,
            ..source.clone()
        };
        let route = format!("{} to {}", source.location, target.location);
        let failure = || format!("cannot copy {route}");

        let counter = progress_counter("rows written or checked");
        let progress = |progress: CopyProgress<'_>| show(&counter, &progress);
        let copy = UnfinishedCopy::write(source, target, &progress).await;
        let copy = copy.with_context(failure)?;

        let verdict = verify_copy(&config, copy.store(), &counter).await;
        let verdict = verdict.with_context(failure)?;
        copy.finish().await.with_context(failure)?;
        counter.finish_and_clear();

        eprintln!(
            "Copied {route}. Set `database.url` to the new database before `serve` runs again: \
             what is written to the old one from now on is not in the copy."
        );
        Ok(verdict)
    }

    fn target(&self) -> anyhow::Result<Location> {
        let location = Location::parse(&self.to, Path::new("")).context("--to")?;
        Ok(match &self.to_password_file {
            Some(file) => {
                // Read once now, so that a missing file is named before anything is connected to.
                read_secret(file)?;
                location.with_password_file(file.clone())
            }
            None => location,
        })
    }
}

fn show(counter: &ProgressBar, progress: &CopyProgress<'_>) {
    let line = match progress {
        CopyProgress::Rows(rows) => return counter.inc(*rows),
        CopyProgress::Compared { rows: 0, .. } => return,
        CopyProgress::Compared { table, rows } => format!("{table}: {rows} copied and compared"),
        CopyProgress::Migrated(migration) => format!("applied {migration} to the original"),
        CopyProgress::LeftOut(table) => {
            format!(
                "warning: the table {} is not Kerfstok's, and is not copied",
                quoted(table)
            )
        }
    };
    counter.suspend(|| eprintln!("{line}"));
}

/// The tables are equal, so a finding is one of the original, and no reason to keep a Peer from moving.
async fn verify_copy(config: &Config, copy: &Store, counter: &ProgressBar) -> Outcome {
    let say = |line: String| counter.suspend(|| eprintln!("{line}"));

    let local = match PeerFiles::load(config) {
        Ok(files) => files.client.local().clone(),
        Err(error) => {
            say(format!(
                "warning: the seals are not verified, so run `kerfstok verify` later: {error}"
            ));
            return Ok(Verdict::AllIsWell);
        }
    };
    let signer = CheckpointSigner::new(copy.clone(), local);
    let verifier = Verifier::new(signer.clone());
    let count_rows = |rows| counter.inc(rows);

    let mut reports = Vec::new();
    for log in Log::BOTH {
        let retention = config.retention.of(log);
        reports.push(verifier.verify(log, &[], retention, &count_rows).await?);
    }
    reports.push(Journal::new(signer).verify(&[]).await?);

    for report in &reports {
        say(format!(
            "{}: {} verified against their seals",
            report.log, report.checked
        ));
        for finding in &report.findings {
            let finding = printable(finding);
            say(format!(
                "FINDING in the {}, as in the original: {finding}",
                report.log
            ));
        }
    }

    let has_findings = reports.iter().any(|report| !report.findings.is_empty());
    Ok(Verdict::finding_if(has_findings))
}
