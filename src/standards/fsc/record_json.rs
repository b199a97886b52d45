//! The JSON form of a [`Record`]: the `logRecord` of FSC Logging.
//!
//! The doc comments on these types are published in the OpenAPI description.

use std::borrow::Cow;

use serde::{Deserialize, Deserializer, Serialize, Serializer};
use serde_json::{Map, Value};
use utoipa::ToSchema;

use super::names::blank_is_none;
use super::openapi::DirectionSchema;
use super::{
    Destination, Direction, GrantHash, PeerId, Record, Route, ServiceName, Source, Trace,
    TransactionId,
};
use crate::support::free_json;

/// One gateway's note of one call.
#[derive(Serialize, Deserialize, ToSchema)]
pub(crate) struct LogRecord<'a> {
    #[schema(value_type = String, format = "uuid")]
    transaction_id: TransactionId,
    #[schema(value_type = DirectionSchema)]
    direction: Direction,
    #[schema(value_type = String, max_length = 1024)]
    grant_hash: GrantHash,
    source: LogSource,
    destination: LogDestination,
    #[schema(value_type = String, max_length = 255)]
    service_name: ServiceName,
    /// The grant's properties.
    #[serde(
        default,
        deserialize_with = "owned_object",
        skip_serializing_if = "Option::is_none"
    )]
    #[schema(value_type = Object, required = false)]
    additional_data: Option<Cow<'a, Map<String, Value>>>,
    /// Unix seconds.
    created_at: i64,
    /// From the call's `traceparent`.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(nullable = false)]
    trace_id: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(nullable = false)]
    span_id: Option<String>,
}

#[derive(Serialize, Deserialize, ToSchema)]
struct LogSource {
    r#type: SourceType,
    #[schema(value_type = String)]
    outway_peer_id: PeerId,
    /// Present exactly when the type is delegated.
    #[serde(
        default,
        deserialize_with = "blank_is_none",
        skip_serializing_if = "Option::is_none"
    )]
    #[schema(value_type = String, required = false)]
    delegator_peer_id: Option<PeerId>,
}

#[derive(Serialize, Deserialize, ToSchema)]
struct LogDestination {
    r#type: DestinationType,
    #[schema(value_type = String)]
    service_peer_id: PeerId,
    /// Present exactly when the type is delegated.
    #[serde(
        default,
        deserialize_with = "blank_is_none",
        skip_serializing_if = "Option::is_none"
    )]
    #[schema(value_type = String, required = false)]
    delegator_peer_id: Option<PeerId>,
}

#[derive(PartialEq, Serialize, Deserialize, ToSchema)]
enum SourceType {
    #[serde(rename = "SOURCE_TYPE_SOURCE")]
    Direct,
    #[serde(rename = "SOURCE_TYPE_DELEGATED_SOURCE")]
    Delegated,
}

#[derive(PartialEq, Serialize, Deserialize, ToSchema)]
enum DestinationType {
    #[serde(rename = "DESTINATION_TYPE_DESTINATION")]
    Direct,
    #[serde(rename = "DESTINATION_TYPE_DELEGATED_DESTINATION")]
    Delegated,
}

impl Serialize for Record {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        LogRecord::from(self).serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for Record {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        LogRecord::deserialize(deserializer)?
            .try_into()
            .map_err(serde::de::Error::custom)
    }
}

impl Record {
    /// Reads a record that is to be written.
    pub(crate) fn from_new_json(json: Value) -> Result<Self, String> {
        let record = Self::deserialize(json).map_err(|error| error.to_string())?;
        record.check_limits()?;
        Ok(record)
    }
}

impl<'a> From<&'a Record> for LogRecord<'a> {
    fn from(record: &'a Record) -> Self {
        let route = &record.route;
        Self {
            transaction_id: record.transaction_id,
            direction: record.direction,
            grant_hash: route.grant_hash().clone(),
            source: LogSource::new(route.source()),
            destination: LogDestination::new(route.destination()),
            service_name: route.service_name().clone(),
            additional_data: route.additional_data().map(Cow::Borrowed),
            created_at: record.created_at,
            trace_id: record.trace.map(|trace| hex::encode(trace.trace_id)),
            span_id: record.trace.map(|trace| hex::encode(trace.span_id)),
        }
    }
}

impl TryFrom<LogRecord<'_>> for Record {
    type Error = &'static str;

    fn try_from(json: LogRecord<'_>) -> Result<Self, Self::Error> {
        let source = json.source.into_source()?;
        let destination = json.destination.into_destination()?;
        let trace = read_trace(json.trace_id.as_deref(), json.span_id.as_deref())?;

        let route = Route::new(
            json.grant_hash,
            json.service_name,
            source,
            destination,
            json.additional_data.map(Cow::into_owned),
        );
        let record = Self {
            transaction_id: json.transaction_id,
            direction: json.direction,
            route,
            created_at: json.created_at,
            trace,
            application: None,
        };

        if !record.has_plausible_time() {
            return Err("created_at must be in Unix seconds");
        }
        Ok(record)
    }
}

impl LogSource {
    fn new(source: &Source) -> Self {
        Self {
            r#type: match source.delegator_peer_id {
                Some(_) => SourceType::Delegated,
                None => SourceType::Direct,
            },
            outway_peer_id: source.outway_peer_id.clone(),
            delegator_peer_id: source.delegator_peer_id.clone(),
        }
    }

    fn into_source(self) -> Result<Source, &'static str> {
        let is_delegated = self.r#type == SourceType::Delegated;
        if is_delegated != self.delegator_peer_id.is_some() {
            return Err(
                "source.type and source.delegator_peer_id disagree on whether there is a delegator",
            );
        }
        Ok(Source::new(self.outway_peer_id, self.delegator_peer_id))
    }
}

impl LogDestination {
    fn new(destination: &Destination) -> Self {
        Self {
            r#type: match destination.delegator_peer_id {
                Some(_) => DestinationType::Delegated,
                None => DestinationType::Direct,
            },
            service_peer_id: destination.service_peer_id.clone(),
            delegator_peer_id: destination.delegator_peer_id.clone(),
        }
    }

    fn into_destination(self) -> Result<Destination, &'static str> {
        let is_delegated = self.r#type == DestinationType::Delegated;
        if is_delegated != self.delegator_peer_id.is_some() {
            return Err(
                "destination.type and destination.delegator_peer_id disagree on whether there is a delegator",
            );
        }
        Ok(Destination::new(
            self.service_peer_id,
            self.delegator_peer_id,
        ))
    }
}

fn owned_object<'de, 'a, D: Deserializer<'de>>(
    deserializer: D,
) -> Result<Option<Cow<'a, Map<String, Value>>>, D::Error> {
    Ok(free_json::lenient_object(deserializer)?.map(Cow::Owned))
}

/// An empty ID counts as absent.
fn read_trace(
    trace_id: Option<&str>,
    span_id: Option<&str>,
) -> Result<Option<Trace>, &'static str> {
    let trace_id = trace_id.unwrap_or_default();
    let span_id = span_id.unwrap_or_default();
    if trace_id.is_empty() && span_id.is_empty() {
        return Ok(None);
    }

    match Trace::from_hex(trace_id, span_id) {
        Some(trace) => Ok(Some(trace)),
        None => Err("trace_id and span_id must both be valid IDs"),
    }
}
