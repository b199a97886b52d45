//! A record as our own readers get it. A [`Record`] by itself serialises to what other Peers may see.

use serde::{Deserialize, Serialize, Serializer};
use serde_json::Value;
use utoipa::ToSchema;

use super::{ApplicationName, LogRecord, Page, Pagination, Record};

/// A record, with what only this Peer knows of its call.
#[derive(Serialize, ToSchema)]
pub(crate) struct OwnRecord<'a> {
    #[serde(flatten)]
    record: LogRecord<'a>,
    /// Which of our applications made the call, if the Outway knew it by name.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = String, required = false, max_length = 64)]
    application: Option<&'a ApplicationName>,
}

/// A page of records.
#[derive(Serialize, ToSchema)]
#[schema(as = LogPage)]
pub(crate) struct OwnPage {
    #[serde(serialize_with = "OwnRecord::serialize_all")]
    #[schema(value_type = Vec<OwnRecord>)]
    records: Vec<Record>,
    pagination: Pagination,
}

impl<'a> OwnRecord<'a> {
    pub(crate) fn of(record: &'a Record) -> Self {
        Self {
            record: record.into(),
            application: record.application.as_ref(),
        }
    }

    /// For `serialize_with`.
    pub(crate) fn serialize_all<S: Serializer>(
        records: &'a [Record],
        serializer: S,
    ) -> Result<S::Ok, S::Error> {
        serializer.collect_seq(records.iter().map(Self::of))
    }

    /// Reads a record that is to be written, and that may come from an export of ours.
    pub(crate) fn read(json: Value) -> Result<Record, String> {
        let application = Option::deserialize(&json["application"]);
        let application = application.map_err(|error| format!("in `application`, {error}"))?;

        Ok(Record {
            application,
            ..Record::from_new_json(json)?
        })
    }
}

impl From<Page> for OwnPage {
    fn from(page: Page) -> Self {
        Self {
            records: page.records,
            pagination: Pagination::new(page.next),
        }
    }
}
