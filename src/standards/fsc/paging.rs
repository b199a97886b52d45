//! How the log is read in pages: their order, their cursors, and their JSON.

use std::fmt;
use std::str::FromStr;

use base64::prelude::{BASE64_URL_SAFE_NO_PAD, Engine};
use serde::{Deserialize, Serialize, Serializer};
use utoipa::ToSchema;

use super::{InvalidValue, LogRecord, Record};

/// The letter that starts a cursor's text. A position follows, as a number.
const PLAIN: char = 'p';
const PLAIN_WITHIN_TRANSACTIONS: char = 't';
/// The same for a hidden position, which follows in base64url.
const HIDDEN: char = 'h';
const HIDDEN_WITHIN_TRANSACTIONS: char = 'w';

pub(crate) const HIDDEN_PLACE_BYTES: usize = 24;

/// The order of a page.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum Order {
    /// Oldest first.
    Ascending,
    /// Newest first.
    #[default]
    Descending,
}

/// A place in the log: where a [`Page`] has ended.
///
/// To keep it for later, write it with `to_string` and read it back with `parse`. Do not rely on the form of that text.
/// It is good only for the log that gave it out, and tells its holder nothing about that log.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Cursor {
    pub(crate) place: Place,
    /// Continues a list of transactions that was too long for one answer. Such a query ignores any other cursor.
    pub(crate) within_transactions: bool,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Place {
    /// A position. Release 0.1.0 gave these out, and now they stay within the process.
    Plain(i64),
    /// A position that only the store can read.
    Hidden([u8; HIDDEN_PLACE_BYTES]),
}

/// One answer to a [`Query`](crate::Query).
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct Page {
    /// The records, in the order asked for. There may be fewer than the limit also if there is a next page: large
    /// records end a page early, and a damaged row is reported through `tracing` and left out.
    pub records: Vec<Record>,
    /// The cursor for the next page, unless this is the last.
    pub next: Option<Cursor>,
    /// Where this page ends, also if it is the last. In ascending order, ask from here later to get what has come
    /// since. `None` if the page has passed no row.
    pub end: Option<Cursor>,
}

/// A page of records.
#[derive(Serialize, ToSchema)]
pub(crate) struct LogPage {
    #[schema(value_type = Vec<LogRecord>)]
    records: Vec<Record>,
    pagination: Pagination,
}

#[derive(Default, Serialize, Deserialize, ToSchema)]
pub(crate) struct Pagination {
    /// The `cursor` for the next page. Empty on the last page.
    #[serde(default)]
    #[schema(required)]
    pub(crate) next_cursor: String,
}

impl Order {
    pub(crate) fn as_str(self) -> &'static str {
        match self {
            Self::Ascending => "SORT_ORDER_ASCENDING",
            Self::Descending => "SORT_ORDER_DESCENDING",
        }
    }
}

impl FromStr for Order {
    type Err = InvalidValue;

    fn from_str(text: &str) -> Result<Self, InvalidValue> {
        for order in [Self::Ascending, Self::Descending] {
            if order.as_str() == text {
                return Ok(order);
            }
        }

        let advice = "use SORT_ORDER_ASCENDING or SORT_ORDER_DESCENDING";
        Err(InvalidValue::new("order", text, advice))
    }
}

impl Cursor {
    /// `None` if it is hidden.
    #[cfg(feature = "cli")]
    pub(crate) fn plain_position(self) -> Option<i64> {
        match self.place {
            Place::Plain(position) => Some(position),
            Place::Hidden(_) => None,
        }
    }
}

impl FromStr for Cursor {
    type Err = InvalidValue;

    fn from_str(text: &str) -> Result<Self, InvalidValue> {
        let invalid =
            || InvalidValue::new("cursor", text, "use the next_cursor of an earlier page");

        let mut characters = text.chars();
        let letter = characters.next().ok_or_else(invalid)?;
        let place = match letter {
            PLAIN | PLAIN_WITHIN_TRANSACTIONS => Place::plain(characters.as_str()),
            HIDDEN | HIDDEN_WITHIN_TRANSACTIONS => Place::hidden(characters.as_str()),
            _ => None,
        };

        Ok(Self {
            place: place.ok_or_else(invalid)?,
            within_transactions: matches!(
                letter,
                PLAIN_WITHIN_TRANSACTIONS | HIDDEN_WITHIN_TRANSACTIONS
            ),
        })
    }
}

impl fmt::Display for Cursor {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let letter = match (self.place, self.within_transactions) {
            (Place::Plain(_), false) => PLAIN,
            (Place::Plain(_), true) => PLAIN_WITHIN_TRANSACTIONS,
            (Place::Hidden(_), false) => HIDDEN,
            (Place::Hidden(_), true) => HIDDEN_WITHIN_TRANSACTIONS,
        };

        match self.place {
            Place::Plain(position) => write!(f, "{letter}{position}"),
            Place::Hidden(bytes) => write!(f, "{letter}{}", BASE64_URL_SAFE_NO_PAD.encode(bytes)),
        }
    }
}

impl Place {
    fn plain(text: &str) -> Option<Self> {
        let position: i64 = text.parse().ok()?;
        (position >= 0).then_some(Self::Plain(position))
    }

    fn hidden(text: &str) -> Option<Self> {
        let bytes = BASE64_URL_SAFE_NO_PAD.decode(text).ok()?;
        bytes.try_into().ok().map(Self::Hidden)
    }
}

impl Pagination {
    pub(crate) fn new(next: Option<impl ToString>) -> Self {
        Self {
            next_cursor: next.map(|cursor| cursor.to_string()).unwrap_or_default(),
        }
    }

    /// For `#[serde(serialize_with)]`: writes an optional cursor as a whole `pagination` object.
    pub(crate) fn serialize_cursor<S: Serializer>(
        next: &Option<impl fmt::Display>,
        serializer: S,
    ) -> Result<S::Ok, S::Error> {
        Self::new(next.as_ref()).serialize(serializer)
    }
}

impl From<Page> for LogPage {
    fn from(page: Page) -> Self {
        Self {
            records: page.records,
            pagination: Pagination::new(page.next),
        }
    }
}
