//! A table with aligned columns, for a terminal.

use std::io::{self, Write};

use super::listed::{Column, Listed};

const BETWEEN_COLUMNS: &str = "  ";

/// What is remembered from one page of a table to the next.
pub(super) struct Table {
    columns: Vec<Column>,
    has_headings: bool,
    /// They only grow, so a long table stays aligned without being held in memory.
    widths: Vec<usize>,
}

impl Table {
    pub(super) fn new(columns: Vec<Column>) -> Self {
        Self {
            has_headings: false,
            widths: vec![0; columns.len()],
            columns,
        }
    }

    /// The headings come with the first item, so an empty table prints nothing.
    pub(super) fn write<T: Listed>(&mut self, out: &mut impl Write, items: &[T]) -> io::Result<()> {
        let mut rows = Vec::new();
        if !self.has_headings && !items.is_empty() {
            rows.push(headings(&self.columns));
            self.has_headings = true;
        }
        rows.extend(items.iter().map(|item| shown_cells(item, &self.columns)));

        for row in &rows {
            self.widen_for(row);
        }
        for row in &rows {
            writeln!(out, "{}", self.aligned(row).trim_end())?;
        }
        Ok(())
    }

    fn widen_for(&mut self, row: &[String]) {
        for (width, cell) in self.widths.iter_mut().zip(row) {
            *width = cell.chars().count().max(*width);
        }
    }

    fn aligned(&self, row: &[String]) -> String {
        let mut padded = Vec::new();
        for (cell, &width) in row.iter().zip(&self.widths) {
            padded.push(format!("{cell:width$}"));
        }
        padded.join(BETWEEN_COLUMNS)
    }
}

fn headings(columns: &[Column]) -> Vec<String> {
    let headings = columns.iter().filter_map(|column| column.table_heading);
    headings.map(str::to_owned).collect()
}

fn shown_cells(item: &impl Listed, columns: &[Column]) -> Vec<String> {
    let mut shown = Vec::new();
    for (cell, column) in item.cells().iter().zip(columns) {
        if column.table_heading.is_some() {
            shown.push(cell.for_table());
        }
    }
    shown
}
