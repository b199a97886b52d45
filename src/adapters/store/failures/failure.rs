//! What is kept of a call that failed.

use std::fmt;
use std::str::FromStr;

use jiff::Timestamp;
use serde::{Serialize, Serializer};
use utoipa::ToSchema;

use crate::standards::fsc::{
    ApplicationName, Direction, InvalidValue, PeerId, Record, ServiceName, TransactionId,
};
use crate::support::pasted;

const MILLIS_PER_SECOND: i64 = 1000;

/// One call that failed, or the count of many that failed in the same way.
#[derive(Debug, Clone, Serialize, ToSchema)]
pub(crate) struct Failure {
    /// When the call began, or the first of those that are counted.
    #[serde(rename = "time", serialize_with = "serialize_key_as_time")]
    #[schema(value_type = String, format = DateTime)]
    pub(crate) key: FailureKey,
    #[schema(value_type = Option<String>)]
    pub(crate) transaction_id: Option<TransactionId>,
    #[serde(flatten)]
    pub(crate) kind: FailureKind,
    /// Of counted calls, the longest.
    pub(crate) duration_ms: i64,
    /// How many calls this stands for.
    pub(crate) count: i64,
    /// When the last of the counted calls began. It is null for a call that is kept by itself.
    #[serde(serialize_with = "serialize_time")]
    #[schema(value_type = Option<String>, format = DateTime)]
    pub(crate) counted_until: Option<i64>,
}

/// What the calls that fail in the same way have in common.
#[derive(Debug, Clone, PartialEq, Eq, Hash, Serialize, ToSchema)]
pub(crate) struct FailureKind {
    /// `DIRECTION_INCOMING` at our Inway, `DIRECTION_OUTGOING` at our Outway.
    #[schema(value_type = String)]
    pub(crate) direction: Direction,
    /// The Peer at the other end.
    #[schema(value_type = Option<String>)]
    pub(crate) peer_id: Option<PeerId>,
    #[schema(value_type = Option<String>)]
    pub(crate) service_name: Option<ServiceName>,
    #[schema(value_type = Option<String>)]
    pub(crate) application: Option<ApplicationName>,
    /// The HTTP status, if an answer began.
    pub(crate) status: Option<u16>,
    /// An `Fsc-Error-Code` that Kerfstok knows, or `GRPC_` and the name of a gRPC status.
    pub(crate) error_code: Option<String>,
    #[serde(rename = "outcome")]
    pub(crate) ending: Ending,
    pub(crate) hop: Hop,
}

/// Names a row, and orders the rows. As text it is a cursor.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct FailureKey {
    /// In Unix milliseconds.
    pub(crate) at: i64,
    pub(crate) number: i64,
}

/// How a call failed.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize, ToSchema)]
#[serde(rename_all = "snake_case")]
#[schema(as = FailureOutcome)]
pub(crate) enum Ending {
    /// A gateway answered in the Service's place.
    Refused,
    /// The Service answered with an error.
    Error,
    /// The answer began, and did not come to its end.
    BrokeOff,
    /// The caller left before the answer's end.
    Abandoned,
}

/// Where a call failed, as far as our gateway can see.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Hop {
    Client,
    Outway,
    Pdp,
    Database,
    Manager,
    Link,
    Inway,
    Service,
}

impl Failure {
    /// When it began, in Unix seconds.
    pub(crate) fn second(&self) -> i64 {
        self.key.at.div_euclid(MILLIS_PER_SECOND)
    }

    /// Whether the record is of this call, or may be of one of the counted calls.
    ///
    /// The ID alone does not tell: a client may use it again, and another Peer may send the same.
    pub(crate) fn covers(&self, record: &Record) -> bool {
        let kind = &self.kind;
        let last_start = self.counted_until.unwrap_or(self.key.at);
        let end = last_start
            .saturating_add(self.duration_ms)
            .saturating_add(1);
        let seconds = self.second()..=end.div_euclid(MILLIS_PER_SECOND);

        let has_its_id =
            self.counted_until.is_some() || self.transaction_id == Some(record.transaction_id);
        has_its_id
            && seconds.contains(&record.created_at)
            && kind.direction == record.direction
            && kind.peer_id.as_ref() == Some(record.route.other_peer(record.direction))
            && kind.service_name.as_ref() == Some(record.route.service_name())
    }
}

impl Ending {
    pub(crate) const ALL: [Self; 4] = [Self::Refused, Self::Error, Self::BrokeOff, Self::Abandoned];

    pub(crate) fn word(self) -> &'static str {
        match self {
            Self::Refused => "refused",
            Self::Error => "error",
            Self::BrokeOff => "broke_off",
            Self::Abandoned => "abandoned",
        }
    }
}

impl Hop {
    pub(crate) const ALL: [Self; 8] = [
        Self::Client,
        Self::Outway,
        Self::Pdp,
        Self::Database,
        Self::Manager,
        Self::Link,
        Self::Inway,
        Self::Service,
    ];

    pub(crate) fn word(self) -> &'static str {
        match self {
            Self::Client => "client",
            Self::Outway => "outway",
            Self::Pdp => "pdp",
            Self::Database => "database",
            Self::Manager => "manager",
            Self::Link => "link",
            Self::Inway => "inway",
            Self::Service => "service",
        }
    }
}

impl FromStr for Ending {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        one_of(&Self::ALL, Self::word, text)
    }
}

impl FromStr for Hop {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        one_of(&Self::ALL, Self::word, text)
    }
}

/// Takes `incoming` as well as `DIRECTION_INCOMING`.
pub(crate) fn parse_direction(text: &str) -> Result<Direction, String> {
    let text = pasted::trim(text);
    let word = text.strip_prefix("DIRECTION_").unwrap_or(text);
    let directions = [Direction::Incoming, Direction::Outgoing];
    one_of(&directions, Direction::word, word)
}

fn one_of<T: Copy>(all: &[T], word: fn(T) -> &'static str, text: &str) -> Result<T, String> {
    let typed = pasted::trim(text).replace('-', "_");
    let is_meant = |choice: &T| word(*choice).eq_ignore_ascii_case(&typed);

    all.iter().copied().find(is_meant).ok_or_else(|| {
        let words: Vec<_> = all.iter().copied().map(word).collect();
        format!("it must be one of {}", words.join(", "))
    })
}

impl fmt::Display for FailureKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}.{}", self.at, self.number)
    }
}

impl FromStr for FailureKey {
    type Err = InvalidValue;

    fn from_str(text: &str) -> Result<Self, InvalidValue> {
        let key = text.split_once('.').and_then(|(at, number)| {
            Some(Self {
                at: at.parse().ok()?,
                number: number.parse().ok()?,
            })
        });
        key.ok_or_else(|| InvalidValue::new("cursor", text, "it is not one of this list"))
    }
}

fn serialize_key_as_time<S: Serializer>(key: &FailureKey, to: S) -> Result<S::Ok, S::Error> {
    serialize_time(&Some(key.at), to)
}

fn serialize_time<S: Serializer>(millis: &Option<i64>, to: S) -> Result<S::Ok, S::Error> {
    let time = millis.and_then(|millis| Timestamp::from_millisecond(millis).ok());
    time.map(|time| format!("{time:.3}")).serialize(to)
}
