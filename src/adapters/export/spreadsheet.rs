//! CSV as a Dutch spreadsheet reads it.

use std::io::{self, Write};

use super::cells::Cell;
use super::listed::{Column, Listed};

/// Tells a spreadsheet that the file is in UTF-8.
const BYTE_ORDER_MARK: &str = "\u{feff}";

pub(super) fn write_headings(mut out: impl Write, columns: &[Column]) -> io::Result<()> {
    out.write_all(BYTE_ORDER_MARK.as_bytes())?;

    let mut writer = csv_writer(out);
    let headings = columns.iter().map(|column| column.csv_heading);
    writer.write_record(headings).map_err(into_io_error)?;
    writer.flush()
}

pub(super) fn write_rows(out: impl Write, items: &[impl Listed]) -> io::Result<()> {
    let mut writer = csv_writer(out);
    for item in items {
        let row = item.cells().into_iter().map(Cell::into_csv);
        writer.write_record(row).map_err(into_io_error)?;
    }
    writer.flush()
}

fn csv_writer<W: Write>(out: W) -> csv::Writer<W> {
    // Quoting everything also keeps a cell whole in a spreadsheet that splits on commas.
    csv::WriterBuilder::new()
        .delimiter(b';')
        .terminator(csv::Terminator::CRLF)
        .quote_style(csv::QuoteStyle::Always)
        .from_writer(out)
}

/// Unlike the `csv` crate's own conversion this keeps the kind of an I/O error, such as a broken pipe.
fn into_io_error(error: csv::Error) -> io::Error {
    match error.into_kind() {
        csv::ErrorKind::Io(error) => error,
        other => io::Error::other(format!("{other:?}")),
    }
}
