//! `kerfstok verify`.

use std::collections::BTreeMap;
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, ensure};
use clap::Args;

use crate::adapters::export::{Cell, Column, Exporter, Format, Listed};
use crate::adapters::store::Log;
use crate::app::cli::arguments::ConfigArgument;
use crate::app::cli::open;
use crate::app::cli::outcome::{Outcome, Verdict};
use crate::app::cli::terminal::{buffered_stdout, progress_counter};
use crate::logic::audit::journal::Journal;
use crate::logic::audit::{Checkpoint, Verification, Verifier};
use crate::support::text::{self, printable};

/// Replay our own logs against their signed checkpoints
///
/// Exits with 1 when a row was changed, removed, inserted or reordered, and names the range.
#[derive(Args)]
#[command(after_help = "Example:\n  kerfstok verify --against checkpoint-2026-03-01.json")]
pub(crate) struct Verify {
    #[command(flatten)]
    config: ConfigArgument,
    /// A file from `kerfstok checkpoint`, which also shows a rollback
    #[arg(long, value_name = "FILE")]
    against: Vec<PathBuf>,
    #[arg(long, value_enum, default_value = "table")]
    format: Format,
}

/// What `kerfstok checkpoint` printed: the signed checkpoint of each log, by the log's name.
type CheckpointFile = BTreeMap<String, String>;

impl Verify {
    pub(crate) async fn run(self) -> Outcome {
        let config = self.config.load()?;

        let mut files = Vec::new();
        for path in &self.against {
            let file = read_checkpoint_file(path).with_context(|| path.display().to_string())?;
            files.push(file);
        }

        let signer = open::checkpoint_signer(&config).await?;
        let verifier = Verifier::new(signer.clone());
        let counter = progress_counter("rows");
        let count_rows = |rows| counter.inc(rows);

        let mut reports = Vec::new();
        for log in Log::BOTH {
            let kept = checkpoints_of(log.name(), &files);
            let retention = config.retention.of(log);
            reports.push(verifier.verify(log, &kept, retention, &count_rows).await?);
        }
        let kept = checkpoints_of(Journal::NAME, &files);
        reports.push(Journal::new(signer).verify(&kept).await?);
        counter.finish_and_clear();

        print(&reports, self.format)?;
        let has_findings = reports.iter().any(|report| !report.findings.is_empty());
        Ok(Verdict::finding_if(has_findings))
    }
}

fn read_checkpoint_file(path: &Path) -> anyhow::Result<CheckpointFile> {
    const WRONG_FILE: &str = "this is not what `kerfstok checkpoint` prints";

    let bytes = std::fs::read(path)?;
    let json = text::decode(&bytes)?;
    let file: CheckpointFile = serde_json::from_str(&json).context(WRONG_FILE)?;

    ensure!(!file.is_empty(), WRONG_FILE);
    for (name, jws) in &file {
        let is_a_log = name == Journal::NAME || Log::BOTH.iter().any(|log| log.name() == name);
        ensure!(is_a_log && Checkpoint::claimed(jws).is_ok(), WRONG_FILE);
    }
    Ok(file)
}

fn checkpoints_of(name: &str, files: &[CheckpointFile]) -> Vec<String> {
    let checkpoints = files.iter().filter_map(|file| file.get(name));
    checkpoints.cloned().collect()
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
