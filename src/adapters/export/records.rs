//! The columns of a record.

use serde::Serialize;

use super::cells::Cell;
use super::listed::{Column, Listed};
use crate::standards::fsc::{OwnRecord, Record};

/// A record from another Peer's log. It lacks the last column, for only our own log names applications.
#[derive(Serialize)]
pub(crate) struct PulledRecord(pub(crate) Record);

impl Listed for Record {
    const NAME: &str = "records";
    const COLUMNS: &[Column] = &[
        Column::new("created_at_utc", "TIME"),
        Column::new("transaction_id", "TRANSACTION"),
        Column::new("direction", "DIRECTION"),
        Column::new("outway_peer_id", "FROM"),
        Column::new("source_delegator_peer_id", "ON BEHALF OF"),
        Column::new("service_peer_id", "TO"),
        Column::new("destination_delegator_peer_id", "ON BEHALF OF"),
        Column::new("service_name", "SERVICE"),
        Column::new("grant_hash", "GRANT"),
        Column::csv_only("additional_data"),
        Column::csv_only("trace_id"),
        Column::csv_only("span_id"),
        Column::new("application", "APPLICATION"),
    ];

    fn cells(&self) -> Vec<Cell> {
        let route = &self.route;
        let source = route.source();
        let destination = route.destination();
        let additional_data = route.additional_data().cloned();

        vec![
            Cell::Time(self.created_at),
            Cell::text(self.transaction_id),
            Cell::text(self.direction.word()),
            Cell::text(&source.outway_peer_id),
            Cell::optional(source.delegator_peer_id.as_ref()),
            Cell::text(&destination.service_peer_id),
            Cell::optional(destination.delegator_peer_id.as_ref()),
            Cell::text(route.service_name()),
            Cell::Hash(route.grant_hash().to_string()),
            Cell::optional(additional_data.map(serde_json::Value::from)),
            Cell::optional(self.trace.map(|trace| hex::encode(trace.trace_id))),
            Cell::optional(self.trace.map(|trace| hex::encode(trace.span_id))),
            Cell::optional(self.application.as_ref()),
        ]
    }

    fn to_json(&self) -> serde_json::Result<String> {
        serde_json::to_string(&OwnRecord::of(self))
    }
}

impl Listed for PulledRecord {
    const NAME: &str = Record::NAME;
    const COLUMNS: &[Column] = Record::COLUMNS.split_at(Record::COLUMNS.len() - 1).0;

    fn cells(&self) -> Vec<Cell> {
        let mut cells = self.0.cells();
        cells.truncate(Self::COLUMNS.len());
        cells
    }
}
