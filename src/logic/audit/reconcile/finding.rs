//! One transaction on which the two logs do not agree.

use serde::{Deserialize, Serialize};

use super::same_data::is_same_data;
use crate::adapters::export::{Cell, Column, Listed};
use crate::standards::fsc::{Record, TransactionId};

/// The most records of one side that a finding shows.
pub(super) const MAX_SHOWN_RECORDS: usize = 10;

/// The members of a record's JSON that must be equal on both sides.
const COMPARED_MEMBERS: [&str; 6] = [
    "grant_hash",
    "service_name",
    "source",
    "destination",
    "additional_data",
    "trace_id",
];

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Category {
    #[default]
    OnlyHere,
    OnlyThere,
    /// Both sides have it, and their records disagree.
    Different,
    /// Both sides have it, and one more often.
    Repeated,
}

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub(crate) struct Finding {
    pub(crate) transaction_id: Option<TransactionId>,
    pub(crate) kind: Category,
    pub(crate) meaning: String,
    pub(crate) count_here: u64,
    pub(crate) count_there: u64,
    /// At most [`MAX_SHOWN_RECORDS`] of each.
    pub(crate) here: Vec<Record>,
    pub(crate) there: Vec<Record>,
}

impl Category {
    pub(crate) const ALL: [Self; 4] = [
        Self::OnlyHere,
        Self::OnlyThere,
        Self::Different,
        Self::Repeated,
    ];

    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::OnlyHere => "only_here",
            Self::OnlyThere => "only_there",
            Self::Different => "different",
            Self::Repeated => "repeated",
        }
    }
}

impl Finding {
    /// A record that stands for the finding in a list.
    pub(crate) fn record(&self) -> Option<&Record> {
        self.here.first().or(self.there.first())
    }

    /// Adds the counts of `other`, and as many of its records as there is room for.
    pub(super) fn absorb(&mut self, other: Self) {
        self.count_here += other.count_here;
        self.count_there += other.count_there;

        self.here.extend(other.here);
        self.here.truncate(MAX_SHOWN_RECORDS);
        self.there.extend(other.there);
        self.there.truncate(MAX_SHOWN_RECORDS);
    }

    /// The members in which the first records of the two sides differ.
    fn differences(&self) -> String {
        let (Some(here), Some(there)) = (self.here.first(), self.there.first()) else {
            return String::new();
        };
        let json_here = serde_json::json!(here);
        let json_there = serde_json::json!(there);

        let mut names = Vec::new();
        for name in COMPARED_MEMBERS {
            let is_same = match (json_here[name].as_object(), json_there[name].as_object()) {
                (Some(here), Some(there)) => is_same_data(here, there),
                _ => json_here[name] == json_there[name],
            };
            if !is_same {
                names.push(name);
            }
        }
        // The two halves of a call must have opposite directions.
        if here.direction == there.direction {
            names.push("direction");
        }
        // Times may always differ a little, so they are named only when nothing else explains the finding.
        if names.is_empty() && self.kind == Category::Different {
            names.push("created_at");
        }

        names.join(", ")
    }
}

impl Listed for Finding {
    const NAME: &str = "findings";
    const COLUMNS: &[Column] = &[
        Column::csv_only("kind"),
        Column::new("created_at_utc", "TIME"),
        Column::new("transaction_id", "TRANSACTION"),
        Column::new("service_name", "SERVICE"),
        Column::new("count_here", "HERE"),
        Column::new("count_there", "THERE"),
        Column::new("differs_in", "DIFFERS IN"),
        Column::csv_only("meaning"),
    ];

    fn cells(&self) -> Vec<Cell> {
        vec![
            Cell::text(self.kind.name()),
            Cell::Time(self.record().map_or(0, |record| record.created_at)),
            Cell::optional(self.transaction_id),
            Cell::optional(self.record().map(|record| record.route.service_name())),
            Cell::Number(self.count_here.cast_signed()),
            Cell::Number(self.count_there.cast_signed()),
            Cell::text(self.differences()),
            Cell::text(&self.meaning),
        ]
    }
}
