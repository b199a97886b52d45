//! What the checks have found, line by line.

use std::fmt::Display;
use std::io;

use serde::{Serialize, Serializer};

use crate::adapters::export::{Cell, Column, Exporter, Format, Listed};
use crate::app::cli::terminal::buffered_stdout;

#[derive(Default)]
pub(super) struct Report {
    lines: Vec<Line>,
}

#[derive(Serialize)]
struct Line {
    status: Status,
    check: String,
    /// What was found and, unless all is well, what to do.
    detail: String,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Status {
    Ok,
    Warn,
    Fail,
}

impl Report {
    pub(super) fn ok(&mut self, check: &str, detail: impl Display) {
        self.add(Status::Ok, check, detail);
    }

    /// For what deserves attention. It does not change the exit code.
    pub(super) fn warn(&mut self, check: &str, detail: impl Display) {
        self.add(Status::Warn, check, detail);
    }

    pub(super) fn fail(&mut self, check: &str, detail: impl Display) {
        self.add(Status::Fail, check, detail);
    }

    pub(super) fn has_failure(&self) -> bool {
        self.lines.iter().any(|line| line.status == Status::Fail)
    }

    pub(super) fn has_line_about(&self, check: &str) -> bool {
        self.lines.iter().any(|line| line.check == check)
    }

    pub(super) fn mentions(&self, words: &str) -> bool {
        self.lines.iter().any(|line| line.detail.contains(words))
    }

    pub(super) fn print(&self, format: Format) -> io::Result<()> {
        Exporter::all(buffered_stdout(), format, &self.lines)
    }

    fn add(&mut self, status: Status, check: &str, detail: impl Display) {
        self.lines.push(Line {
            status,
            check: check.to_owned(),
            detail: detail.to_string(),
        });
    }
}

impl Status {
    fn name(self) -> &'static str {
        match self {
            Self::Ok => "ok",
            Self::Warn => "warn",
            Self::Fail => "fail",
        }
    }
}

impl Serialize for Status {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(self.name())
    }
}

impl Listed for Line {
    const NAME: &str = "checks";
    const COLUMNS: &[Column] = &[
        Column::new("status", "STATUS"),
        Column::new("check", "CHECK"),
        Column::new("detail", "DETAIL"),
    ];

    fn cells(&self) -> Vec<Cell> {
        vec![
            Cell::text(self.status.name()),
            Cell::text(&self.check),
            Cell::text(&self.detail),
        ]
    }
}
