//! Writes one list in any of the formats, a page at a time.

use std::io::{self, Write};
use std::marker::PhantomData;

use super::listed::{Column, Listed};
use super::spreadsheet;
use super::table::Table;

#[derive(Debug, Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
pub(crate) enum Format {
    /// For reading
    Table,
    /// One JSON document
    Json,
    /// One JSON value on each line
    Jsonl,
    /// For a Dutch spreadsheet: semicolons, and UTF-8 with a byte-order mark
    Csv,
}

pub(crate) struct Exporter<W: Write, T> {
    out: W,
    format: Format,
    /// How many items so far.
    written: usize,
    table: Table,
    item: PhantomData<fn(T)>,
}

impl<W: Write, T: Listed> Exporter<W, T> {
    /// A whole list at once.
    pub(crate) fn all(out: W, format: Format, items: &[T]) -> io::Result<()> {
        let mut exporter = Self::start(out, format)?;
        exporter.write(items)?;
        exporter.finish()?;
        Ok(())
    }

    pub(crate) fn start(out: W, format: Format) -> io::Result<Self> {
        Self::start_with_columns(out, format, T::COLUMNS.to_vec())
    }

    /// For a list whose columns depend on what was asked.
    pub(crate) fn start_with_columns(
        mut out: W,
        format: Format,
        columns: Vec<Column>,
    ) -> io::Result<Self> {
        match format {
            Format::Json => write!(out, "{{\"{}\":[", T::NAME)?,
            Format::Csv => spreadsheet::write_headings(&mut out, &columns)?,
            Format::Table | Format::Jsonl => {}
        }

        Ok(Self {
            out,
            format,
            written: 0,
            table: Table::new(columns),
            item: PhantomData,
        })
    }

    pub(crate) fn write(&mut self, items: &[T]) -> io::Result<()> {
        match self.format {
            Format::Table => self.table.write(&mut self.out, items)?,
            Format::Json => self.write_json_elements(items)?,
            Format::Jsonl => self.write_json_lines(items)?,
            Format::Csv => spreadsheet::write_rows(&mut self.out, items)?,
        }

        self.written += items.len();
        self.out.flush()
    }

    /// Without this a JSON document stays open, so that a failed export cannot pass for a whole one.
    pub(crate) fn finish(mut self) -> io::Result<W> {
        if self.format == Format::Json {
            self.out.write_all(b"\n]}\n")?;
        }
        self.out.flush()?;
        Ok(self.out)
    }

    pub(crate) fn out(&mut self) -> &mut W {
        &mut self.out
    }

    pub(crate) fn written(&self) -> usize {
        self.written
    }

    fn write_json_elements(&mut self, items: &[T]) -> io::Result<()> {
        for (index, item) in (self.written..).zip(items) {
            let separator = if index == 0 { "\n" } else { ",\n" };
            let json = item.to_json()?;
            write!(self.out, "{separator}{json}")?;
        }
        Ok(())
    }

    fn write_json_lines(&mut self, items: &[T]) -> io::Result<()> {
        for item in items {
            let json = item.to_json()?;
            writeln!(self.out, "{json}")?;
        }
        Ok(())
    }
}
