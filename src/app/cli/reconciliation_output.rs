//! Prints the report of a reconciliation, for `kerfstok reconcile` and for the demo.

use std::io::{self, Write};

use super::terminal::buffered_stdout;
use crate::adapters::export::{Exporter, Format};
use crate::logic::audit::reconcile::{Category, Report};
use crate::support::text::printable;

/// How many findings of each kind a table shows.
const EXAMPLES_PER_KIND: usize = 20;

pub(super) fn print(report: &mut Report, format: Format) -> io::Result<()> {
    match format {
        Format::Table => write_table(report, buffered_stdout()),
        Format::Json => report.write_json(buffered_stdout()),
        // These formats have no place for the summary.
        Format::Jsonl | Format::Csv => {
            write_all_findings(report, format, buffered_stdout())?;
            write_summary(report, io::stderr())
        }
    }
}

/// The summary, and the first findings of each kind.
pub(super) fn write_table(report: &mut Report, mut out: impl Write) -> io::Result<()> {
    write_summary(report, &mut out)?;

    for ((category, meaning), count) in report.tally.clone() {
        writeln!(out, "\n{} ({count}), {}", category.name(), meaning.text())?;

        let examples = report.examples(category, meaning, EXAMPLES_PER_KIND)?;
        Exporter::all(&mut out, Format::Table, &examples)?;

        let more = count.saturating_sub(EXAMPLES_PER_KIND as u64);
        if more > 0 {
            writeln!(out, "… and {more} more, which --format csv or json lists.")?;
        }
    }
    out.flush()
}

fn write_all_findings(report: &mut Report, format: Format, out: impl Write) -> io::Result<()> {
    let mut exporter = Exporter::start(out, format)?;
    for category in Category::ALL {
        for finding in report.findings(category)? {
            exporter.write(&[finding?])?;
        }
    }
    exporter.finish()?;
    Ok(())
}

fn write_summary(report: &Report, mut out: impl Write) -> io::Result<()> {
    writeln!(
        out,
        "Here is Peer {}, and there is Peer {}.",
        report.here, report.there
    )?;
    writeln!(
        out,
        "{} calls match, {} may be in flight, and {} are past one side's retention.",
        report.matched, report.in_flight, report.beyond_retention
    )?;

    for note in &report.notes {
        writeln!(out, "note: {}", printable(note))?;
    }
    for finding in &report.history {
        writeln!(out, "FINDING: {}", printable(finding))?;
    }
    for record in report.unreadable.iter().take(EXAMPLES_PER_KIND) {
        writeln!(out, "FINDING: {record}")?;
    }
    if report.unreadable_count > EXAMPLES_PER_KIND as u64 {
        let count = report.unreadable_count;
        writeln!(
            out,
            "{count} records cannot be read. --format json lists more of them."
        )?;
    }

    write_kept(report, &mut out)?;

    if !report.has_findings() {
        writeln!(out, "No findings.")?;
    }
    Ok(())
}

fn write_kept(report: &Report, mut out: impl Write) -> io::Result<()> {
    if report.dismissed > 0 {
        writeln!(
            out,
            "note: {} dismissed findings are left out",
            report.dismissed
        )?;
    }
    for kept in report.kept.iter().take(EXAMPLES_PER_KIND) {
        write!(out, "KEPT {}: {}", kept.id, kept.description)?;
        match &kept.transaction_id {
            Some(id) => writeln!(out, " ({id})")?,
            None => writeln!(out)?,
        }
    }

    if !report.kept.is_empty() {
        let count = report.kept.len();
        writeln!(
            out,
            "Kept until you dismiss them: {count}. See `kerfstok findings --help`."
        )?;
    }
    Ok(())
}
