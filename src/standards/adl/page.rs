//! A page of decisions, and the cursor that leads to the next.

use std::fmt;
use std::str::FromStr;

use serde::Serialize;
use utoipa::ToSchema;

use super::decision::StoredDecision;
use crate::standards::fsc::{InvalidValue, Pagination};

/// A page of decisions.
#[derive(Default, Serialize, ToSchema)]
pub(crate) struct DecisionPage {
    /// In the shape of the Authorization Decision Log 1.0.0.
    #[schema(value_type = Vec<Object>)]
    pub(crate) decisions: Vec<StoredDecision>,
    #[serde(rename = "pagination", serialize_with = "Pagination::serialize_cursor")]
    #[schema(value_type = Pagination)]
    pub(crate) next: Option<DecisionCursor>,
    /// How many more belong on this page, but are damaged in the database. Absent if there are none.
    #[serde(skip_serializing_if = "is_zero")]
    #[schema(required = false)]
    pub(crate) unreadable: usize,
    /// Where each of the `decisions` is in the log.
    #[serde(skip)]
    pub(crate) positions: Vec<i64>,
}

fn is_zero(count: &usize) -> bool {
    *count == 0
}

/// As text it is the time, a `p`, and the position.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct DecisionCursor {
    pub(crate) decided_at: i64,
    pub(crate) position: i64,
}

impl FromStr for DecisionCursor {
    type Err = InvalidValue;

    fn from_str(text: &str) -> Result<Self, InvalidValue> {
        if let Some((time, position)) = text.split_once('p')
            && let Ok(decided_at) = time.parse()
            && let Ok(position) = position.parse()
        {
            return Ok(Self {
                decided_at,
                position,
            });
        }

        let advice = "use the next_cursor of an earlier page";
        Err(InvalidValue::new("cursor", text, advice))
    }
}

impl fmt::Display for DecisionCursor {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}p{}", self.decided_at, self.position)
    }
}
