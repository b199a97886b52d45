//! The columns of failed calls.

use super::cells::Cell;
use super::listed::{Column, Listed};
use crate::adapters::store::Failure;

impl Listed for Failure {
    const NAME: &str = "failures";
    const COLUMNS: &[Column] = &[
        Column::new("time", "TIME"),
        Column::new("direction", "DIRECTION"),
        Column::new("peer_id", "PEER"),
        Column::new("service_name", "SERVICE"),
        Column::new("application", "APPLICATION"),
        Column::new("status", "STATUS"),
        Column::new("outcome", "OUTCOME"),
        Column::new("hop", "HOP"),
        Column::new("error_code", "ERROR CODE"),
        Column::new("duration_ms", "MS"),
        Column::new("count", "COUNT"),
        Column::csv_only("counted_until"),
        Column::new("transaction_id", "TRANSACTION"),
    ];

    fn cells(&self) -> Vec<Cell> {
        let kind = &self.kind;
        let status = kind.status.map(|status| Cell::Number(status.into()));
        let counted_until = self.counted_until.map(|millis| Cell::Time(millis / 1000));

        vec![
            Cell::Time(self.second()),
            Cell::text(kind.direction.word()),
            Cell::optional(kind.peer_id.as_ref()),
            Cell::optional(kind.service_name.as_ref()),
            Cell::optional(kind.application.as_ref()),
            status.unwrap_or(Cell::text("")),
            Cell::text(kind.ending.word()),
            Cell::text(kind.hop.word()),
            Cell::optional(kind.error_code.as_ref()),
            Cell::Number(self.duration_ms),
            Cell::Number(self.count),
            counted_until.unwrap_or(Cell::text("")),
            Cell::optional(self.transaction_id),
        ]
    }
}
