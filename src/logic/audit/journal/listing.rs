//! The journal as people and programs read it.

use serde::Serialize;
use utoipa::ToSchema;

use super::reader::{Journal, OpenedRow};
use crate::adapters::export::{Cell, Column, Listed};
use crate::adapters::store::{Act, Actor, JournalQuery, StoreError};
use crate::standards::fsc::{ErrorCode, Refusal};
use crate::support::text::quoted;

/// One entry. If this Peer did not sign it, it has no `act` and no `who`, and `detail` says why.
#[derive(Serialize, ToSchema)]
pub(crate) struct JournalLine {
    pub(crate) number: i64,
    /// In Unix seconds.
    pub(crate) at: i64,
    pub(crate) act: Option<Act>,
    pub(crate) who: Option<Actor>,
    /// The hash of a contract, the name of a log, or empty.
    pub(crate) subject: String,
    pub(crate) detail: String,
    /// The entry as it was signed.
    jws: String,
}

#[derive(Default)]
pub(crate) struct JournalPage {
    pub(crate) lines: Vec<JournalLine>,
    /// The cursor of the next page, if there is one.
    pub(crate) next: Option<i64>,
}

impl Journal {
    pub(crate) async fn page(&self, query: &JournalQuery) -> Result<JournalPage, StoreError> {
        let mut one_more = JournalQuery {
            limit: query.limit + 1,
            ..query.clone()
        };
        let mut rows = self.next_rows(&mut one_more).await?.unwrap_or_default();

        let has_more = rows.len() > query.limit;
        rows.truncate(query.limit);
        Ok(JournalPage {
            next: rows.last().filter(|_| has_more).map(|last| last.row.number),
            lines: rows.into_iter().map(JournalLine::from).collect(),
        })
    }

    /// The hash that starts with `prefix`, with or without its `$1$1$`.
    pub(crate) async fn find_contract(&self, prefix: &str) -> Result<String, Refusal> {
        let prefix = prefix.trim();
        let mut hashes = self.store().contracts_in_journal().await?;
        hashes.retain(|hash| {
            let bare = hash.rsplit('$').next().unwrap_or_default();
            hash.starts_with(prefix) || bare.starts_with(prefix)
        });

        let (code, how_many) = match hashes.len() {
            1 => return Ok(hashes.remove(0)),
            0 => (ErrorCode::NotFound, "no"),
            _ => (ErrorCode::InvalidParameter, "more than one"),
        };
        let message = format!(
            "the journal has {how_many} contract whose hash starts with {}",
            quoted(prefix)
        );
        Err(Refusal::new(code, message))
    }
}

impl From<OpenedRow> for JournalLine {
    fn from(OpenedRow { row, entry }: OpenedRow) -> Self {
        let (act, who, detail) = match entry {
            Ok(entry) => (Some(entry.deed.act), Some(entry.who), entry.deed.detail),
            Err(why) => (None, None, format!("NOT SIGNED BY THIS PEER: {why}")),
        };

        Self {
            number: row.number,
            at: row.at,
            act,
            who,
            subject: row.subject().to_owned(),
            detail,
            jws: row.jws().to_owned(),
        }
    }
}

impl Listed for JournalLine {
    const NAME: &str = "entries";
    const COLUMNS: &[Column] = &[
        Column::new("number", "NUMBER"),
        Column::new("at_utc", "TIME"),
        Column::new("act", "ACT"),
        Column::new("who", "WHO"),
        Column::new("subject", "SUBJECT"),
        Column::new("detail", "DETAIL"),
    ];

    fn cells(&self) -> Vec<Cell> {
        // A table prints a hash as it is, so only what we signed is shown as one.
        let subject = match self.act {
            Some(_) if self.subject.bytes().all(|byte| byte.is_ascii_graphic()) => {
                Cell::Hash(self.subject.clone())
            }
            _ => Cell::text(&self.subject),
        };

        vec![
            Cell::Number(self.number),
            Cell::Time(self.at),
            Cell::optional(self.act),
            Cell::optional(self.who.as_ref()),
            subject,
            Cell::text(&self.detail),
        ]
    }
}
