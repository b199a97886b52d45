//! `kerfstok verify`.

use std::io::{self, Write};
use std::path::{Path, PathBuf};

use anyhow::ensure;
use clap::Args;

use crate::adapters::export::{Cell, Column, Exporter, Format, Listed};
use crate::adapters::store::Log;
use crate::app::cli::arguments::ConfigArgument;
use crate::app::cli::open;
use crate::app::cli::outcome::{Outcome, Verdict};
use crate::app::cli::terminal::{buffered_stdout, progress_counter};
use crate::logic::audit::journal::Journal;
use crate::logic::audit::watch::ManualPass;
use crate::logic::audit::{CheckpointFile, CheckpointFolder, Verification, Verifier};
use crate::support::text::printable;

/// Replay our own logs against their signed checkpoints
///
/// Exits with 1 when a row was changed, removed, inserted or reordered, and names the range.
#[derive(Args)]
#[command(after_help = "Example:\n  kerfstok verify --against checkpoint-2026-03-01.json")]
pub(crate) struct Verify {
    #[command(flatten)]
    config: ConfigArgument,
    /// A file from `kerfstok checkpoint`, or a folder of them, which also shows a rollback
    #[arg(long, value_name = "FILE")]
    against: Vec<PathBuf>,
    #[arg(long, value_enum, default_value = "table")]
    format: Format,
}

impl Verify {
    pub(crate) async fn run(self) -> Outcome {
        let config = self.config.load()?;

        let mut kept = Vec::new();
        for path in &self.against {
            kept.extend(read_file_or_folder(path).await?);
        }

        // Without these, this pass could not tell whether a rollback that `serve` has found still stands.
        let mut has_read_all = true;
        if let Some(folder) = config.checkpoint_folder() {
            let contents = folder.read(usize::MAX).await;
            for failure in &contents.failures {
                eprintln!(
                    "warning: `seal.checkpoint_folder`: {}",
                    printable(&failure.to_string())
                );
                has_read_all = false;
            }
            kept.extend(contents.files);
        }

        let signer = open::checkpoint_signer(&config).await?;
        let verifier = Verifier::new(signer.clone());
        let counter = progress_counter("rows");
        let count_rows = |rows| counter.inc(rows);

        let journal = Journal::new(signer.clone());
        let of_journal = journal.verify(&CheckpointFile::of_journal(&kept)).await?;

        let mut reports = Vec::new();
        for log in Log::BOTH {
            let pass = ManualPass::begin(&signer, log).await?;
            let retention = config.retention.of(log);
            let report = verifier.verify(log, &kept, retention, &count_rows).await?;

            let mut result = report.clone();
            if log == Log::Records {
                result.add_findings_of_journal(&of_journal);
            }

            // A finding may be the fault of a file that was named, and that must not raise an alarm for others.
            let counts = has_read_all && (self.against.is_empty() || result.findings.is_empty());
            if counts && let Err(error) = pass.store_result(&result).await {
                counter.suspend(|| {
                    eprintln!(
                        "warning: the result for the {} is not stored: {error}",
                        log.name()
                    )
                });
            }
            reports.push(report);
        }

        // Programs that were written before there was a journal expect two logs while all is well.
        if self.format == Format::Table || !of_journal.findings.is_empty() {
            reports.push(of_journal);
        }
        counter.finish_and_clear();

        print(&reports, self.format)?;
        let has_findings = reports.iter().any(|report| !report.findings.is_empty());
        Ok(Verdict::finding_if(has_findings))
    }
}

async fn read_file_or_folder(path: &Path) -> anyhow::Result<Vec<CheckpointFile>> {
    if !path.is_dir() {
        return Ok(vec![CheckpointFile::read(path)?]);
    }

    let contents = CheckpointFolder::new(path.to_owned())
        .read(usize::MAX)
        .await;
    if let Some(failure) = contents.failures.into_iter().next() {
        return Err(failure.into());
    }
    ensure!(
        !contents.files.is_empty(),
        "{}: this folder has no files named *.json",
        path.display()
    );
    Ok(contents.files)
}

fn print(reports: &[Verification], format: Format) -> io::Result<()> {
    let mut out = buffered_stdout();
    Exporter::all(&mut out, format, reports)?;

    // A table has no columns for these, so they follow it.
    if format == Format::Table {
        for report in reports {
            for finding in &report.findings {
                writeln!(out, "FINDING in the {}: {}", report.log, printable(finding))?;
            }
            for note in &report.notes {
                writeln!(out, "note in the {}: {}", report.log, printable(note))?;
            }
        }
    }
    out.flush()
}

impl Listed for Verification {
    const NAME: &str = "logs";
    const COLUMNS: &[Column] = &[
        Column::new("log", "LOG"),
        Column::new("result", "RESULT"),
        Column::new("checked", "CHECKED"),
        Column::new("purged", "PURGED"),
        Column::new("sealed_at_utc", "LAST SEALED"),
        Column::csv_only("findings"),
        Column::csv_only("notes"),
    ];

    fn cells(&self) -> Vec<Cell> {
        let result = if self.findings.is_empty() {
            "intact"
        } else {
            "NOT INTACT"
        };

        vec![
            Cell::text(self.log),
            Cell::text(result),
            Cell::Number(self.checked.cast_signed()),
            Cell::Number(self.purged.cast_signed()),
            self.sealed_at.map_or(Cell::text(""), Cell::Time),
            Cell::text(self.findings.join("\n")),
            Cell::text(self.notes.join("\n")),
        ]
    }
}
