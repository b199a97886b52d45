//! Readers for settings, which may come from TOML with a type or from the environment as text.
//!
//! They are meant for `#[serde(deserialize_with = "…")]`.

use std::fmt::Display;
use std::ops::RangeInclusive;
use std::str::FromStr;
use std::time::Duration;

use jiff::tz::TimeZone;
use jiff::{Span, SpanRelativeTo};
use serde::de::Error;
use serde::{Deserialize, Deserializer};

use crate::support::text::quoted;

const MAX_COUNT: usize = 1 << 28;
/// PostgreSQL takes its timeouts as 32 bits of milliseconds, and reads zero as none.
const TIMEOUT_MILLISECONDS: RangeInclusive<u128> = 1..=i32::MAX as u128;
const INTERVAL_SECONDS: RangeInclusive<u64> = 1..=366 * 24 * 60 * 60;

#[derive(Deserialize)]
#[serde(
    untagged,
    expecting = "expected a string, a whole number, true or false"
)]
enum Scalar {
    Text(String),
    Number(i64),
    Flag(bool),
}

#[derive(Deserialize)]
#[serde(untagged, expecting = "expected a list of strings")]
enum List {
    One(String),
    Many(Vec<String>),
}

/// Anything that can be parsed from text.
pub(crate) fn parsed<'de, D: Deserializer<'de>, T: FromStr<Err: Display>>(
    deserializer: D,
) -> Result<T, D::Error> {
    as_text(deserializer)?.parse().map_err(Error::custom)
}

pub(crate) fn flag<'de, D: Deserializer<'de>>(deserializer: D) -> Result<bool, D::Error> {
    match as_text(deserializer)?.to_ascii_lowercase().as_str() {
        "true" | "yes" | "on" | "1" => Ok(true),
        "false" | "no" | "off" | "0" => Ok(false),
        other => Err(invalid(other, "is neither true nor false")),
    }
}

/// A size or a limit, which is at least 1.
pub(crate) fn count<'de, D: Deserializer<'de>>(deserializer: D) -> Result<usize, D::Error> {
    let text = as_text(deserializer)?;
    let Ok(count @ 1..=MAX_COUNT) = text.parse() else {
        let problem = format!("is not a whole number from 1 to {MAX_COUNT}");
        return Err(invalid(&text, &problem));
    };
    Ok(count)
}

/// A timeout, or another short length of time.
pub(crate) fn duration<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Duration, D::Error> {
    let text = as_text(deserializer)?;
    let duration = parse_duration(&text).map_err(Error::custom)?;

    if !TIMEOUT_MILLISECONDS.contains(&duration.as_millis()) {
        return Err(invalid(&text, "is not between 1ms and 24d"));
    }
    Ok(duration)
}

/// A length of time for scheduled work, which may be much longer than a timeout.
pub(crate) fn optional_duration<'de, D: Deserializer<'de>>(
    deserializer: D,
) -> Result<Option<Duration>, D::Error> {
    let text = as_text(deserializer)?;
    let duration = parse_duration(&text).map_err(Error::custom)?;

    if !INTERVAL_SECONDS.contains(&duration.as_secs()) {
        return Err(invalid(&text, "is not between 1s and 366d"));
    }
    Ok(Some(duration))
}

pub(crate) fn time_zone<'de, D: Deserializer<'de>>(deserializer: D) -> Result<TimeZone, D::Error> {
    let text = as_text(deserializer)?;
    let problem = "is not a time zone, such as \"Europe/Amsterdam\"";
    TimeZone::get(&text).map_err(|_| invalid(&text, problem))
}

/// A list, or its only item.
pub(crate) fn list<'de, D: Deserializer<'de>, T: From<String>>(
    deserializer: D,
) -> Result<Vec<T>, D::Error> {
    let items = match List::deserialize(deserializer)? {
        List::One(item) => vec![item],
        List::Many(items) => items,
    };
    Ok(items.into_iter().map(T::from).collect())
}

/// A list of values that hold no commas, so that one text can give several, as a variable must.
pub(crate) fn parsed_list<'de, D: Deserializer<'de>, T: FromStr<Err: Display>>(
    deserializer: D,
) -> Result<Vec<T>, D::Error> {
    let texts: Vec<String> = list(deserializer)?;
    let items = texts.iter().flat_map(|text| text.split(',')).map(str::trim);

    items
        .filter(|item| !item.is_empty())
        .map(|item| item.parse().map_err(Error::custom))
        .collect()
}

/// A length of time with a unit, such as `500ms`, `2s` or `7d`.
pub(crate) fn parse_duration(text: &str) -> Result<Duration, String> {
    exact_duration(text).ok_or_else(|| {
        let advice = r#"give it a unit, as in "500ms", "2s", "5m" or "1d""#;
        format!("{} is not a length of time; {advice}", quoted(text))
    })
}

/// `None` also for a negative length, and for months and years, whose length varies.
fn exact_duration(text: &str) -> Option<Duration> {
    let span: Span = text.parse().ok()?;
    let signed = span.to_duration(SpanRelativeTo::days_are_24_hours()).ok()?;
    signed.try_into().ok()
}

/// The value as the environment would give it, so that both sources are read by the same rules.
fn as_text<'de, D: Deserializer<'de>>(deserializer: D) -> Result<String, D::Error> {
    Ok(match Scalar::deserialize(deserializer)? {
        Scalar::Text(text) => text.trim().to_owned(),
        Scalar::Number(number) => number.to_string(),
        Scalar::Flag(flag) => flag.to_string(),
    })
}

fn invalid<E: Error>(text: &str, problem: &str) -> E {
    E::custom(format_args!("{} {problem}", quoted(text)))
}
