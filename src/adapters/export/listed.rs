//! What a type says about itself to be exported.

use serde::Serialize;

use super::cells::Cell;

/// An item of a list. JSON shows it as it is serialized, and tables and CSV show its cells.
pub(crate) trait Listed: Serialize {
    /// The member of the JSON document that holds the list.
    const NAME: &str;
    const COLUMNS: &[Column];

    /// One cell for each of [`Self::COLUMNS`].
    fn cells(&self) -> Vec<Cell>;

    /// Exports are for our own readers, who may be shown more than the item's own JSON.
    fn to_json(&self) -> serde_json::Result<String> {
        serde_json::to_string(self)
    }
}

#[derive(Clone)]
pub(crate) struct Column {
    pub(super) csv_heading: &'static str,
    /// `None` if a table leaves this column out.
    pub(super) table_heading: Option<&'static str>,
}

impl Column {
    /// A column of both CSV and tables.
    pub(crate) const fn new(csv_heading: &'static str, table_heading: &'static str) -> Self {
        Self {
            csv_heading,
            table_heading: Some(table_heading),
        }
    }

    pub(crate) const fn csv_only(csv_heading: &'static str) -> Self {
        Self {
            csv_heading,
            table_heading: None,
        }
    }
}
