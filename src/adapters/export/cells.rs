//! One value in a table or a spreadsheet.

use jiff::Timestamp;

use crate::standards::fsc::rfc3339;
use crate::support::text::printable;

/// A hash is cut to this length in a table. That is still enough to name it in a command.
pub(crate) const SHORT_HASH_LENGTH: usize = 17;

/// What a formula starts with, also in full width, and the apostrophe that we put in front of one.
const FORMULA_STARTS: [char; 9] = ['=', '+', '-', '@', '＝', '＋', '－', '＠', '\''];
const NUMBER_PUNCTUATION: &str = ".,:/- eE%";

pub(crate) enum Cell {
    /// It may come from another Peer, so it is made harmless before it is shown.
    Text(String),
    Hash(String),
    /// Unix seconds.
    Time(i64),
    /// An hour, day, month or year that we have written out ourselves. A spreadsheet may read it as a date.
    Date(String),
    Number(i64),
}

impl Cell {
    pub(crate) fn text(value: impl ToString) -> Self {
        Self::Text(value.to_string())
    }

    pub(crate) fn optional(value: Option<impl ToString>) -> Self {
        Self::Text(value.map(|value| value.to_string()).unwrap_or_default())
    }

    pub(super) fn for_table(&self) -> String {
        match self {
            Self::Text(text) if text.is_empty() => "-".to_owned(),
            Self::Text(text) => printable(text),
            Self::Hash(hash) => hash.chars().take(SHORT_HASH_LENGTH).collect(),
            Self::Time(seconds) => rfc3339(*seconds),
            Self::Date(date) => date.clone(),
            Self::Number(number) => number.to_string(),
        }
    }

    pub(super) fn into_csv(self) -> String {
        match self {
            Self::Text(text) | Self::Hash(text) if would_be_interpreted(&text) => {
                ["'", &text].concat()
            }
            Self::Text(text) | Self::Hash(text) | Self::Date(text) => text,
            Self::Time(seconds) => match Timestamp::from_second(seconds) {
                Ok(time) => time.strftime("%Y-%m-%d %H:%M:%S").to_string(),
                Err(_) => seconds.to_string(),
            },
            Self::Number(number) => number.to_string(),
        }
    }
}

/// A spreadsheet runs what starts like a formula, and rounds what looks like a number to 15 digits. An apostrophe in
/// front keeps either as text. One that was there already gets another, so that a program can always take one off.
fn would_be_interpreted(text: &str) -> bool {
    starts_like_a_formula(text) || looks_like_a_number(text)
}

fn starts_like_a_formula(text: &str) -> bool {
    text.starts_with(char::is_control) || text.trim_start().starts_with(FORMULA_STARTS)
}

/// Dates, times and percentages count as numbers. A UUID that happens to have only digits does not.
fn looks_like_a_number(text: &str) -> bool {
    let has_a_digit = text.contains(|character: char| character.is_ascii_digit());
    let is_all_numeric = text
        .chars()
        .all(|character| character.is_ascii_digit() || NUMBER_PUNCTUATION.contains(character));
    let is_uuid = text.len() == 36 && text.matches('-').count() == 4;

    has_a_digit && is_all_numeric && !is_uuid
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_spreadsheet_gets_no_formula_and_keeps_every_digit() {
        for text in [
            "=1+1",
            "+31",
            "-x",
            "@SUM(A1)",
            " =1",
            "\t1",
            "\r=1",
            "00000001000000000002",
            "12e345",
            "1-2",
            "'a",
        ] {
            assert_eq!(Cell::text(text).into_csv(), format!("'{text}"));
        }
    }

    #[test]
    fn harmless_text_goes_into_a_spreadsheet_as_it_is() {
        for text in [
            "",
            "parking",
            "a=b",
            "$1$3$abc",
            "01900000-0000-7000-8000-000000000001",
        ] {
            assert_eq!(Cell::text(text).into_csv(), text);
        }
    }
}
