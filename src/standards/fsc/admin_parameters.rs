//! What the admin API reads from a query string beyond what FSC prescribes for a Manager.

use jiff::Timestamp;
use jiff::tz::TimeZone;
use utoipa::IntoParams;

use super::{ErrorCode, Parameters, Refusal};
use crate::support::period::{EmptyPeriod, Period, parse_after, parse_bound};
use crate::support::text::quoted;
use crate::support::time_input::has_form_of_csv;

/// A `before` from here on is a program's way to say "no end". It is too large to be milliseconds by mistake.
const NO_END: u64 = 5_000_000_000_000;

/// A name that holds one of these looks like a filter.
const PARTS_OF_FILTERS: &str = "action after application before begin caller consumer contract created date decision delegat \
    destination direction filter grant hash inway level month offset order outcome outway page peer period provider \
    query search service since sort source start state status subject time trace transaction until";
/// These are too short to look for within a word.
const WORDS_OF_FILTERS: &str =
    "day days end from ids last max min name oin q span svc to tx txid type where year";

/// Describes [`Parameters::period`] in OpenAPI.
#[derive(IntoParams)]
#[into_params(parameter_in = Query)]
#[expect(dead_code, reason = "only the derived description is used")]
pub(crate) struct AdminPeriodParameters {
    /// The start, which is included: a date in `admin.time_zone`, an RFC 3339 time, or Unix seconds.
    from: Option<String>,
    /// The end, which is left out.
    until: Option<String>,
    /// As `from`, but Unix seconds are left out, as in a Manager's API.
    after: Option<String>,
    /// The same as `until`.
    before: Option<String>,
}

impl Parameters {
    /// As [`Parameters::parse`], but an unknown name that looks like a filter is refused too. Others, such as a name
    /// that only gets a request past a cache, are ignored.
    pub(crate) fn parse_refusing_filters(encoded: &str, known: &[&str]) -> Result<Self, Refusal> {
        let parameters = Self::parse(encoded, known)?;

        if let Some(name) = parameters
            .unknown_names(known)
            .find(|name| looks_like_a_filter(name))
        {
            let reason = match known {
                [] => "this route has no filters".to_owned(),
                _ => format!("no such filter; this route takes {}", known.join(", ")),
            };
            return Err(Self::invalid(&quoted(name), reason));
        }
        Ok(parameters)
    }

    /// `from` or `after`, and `until` or `before`. A date is one in `zone`.
    pub(crate) fn period(&self, zone: &TimeZone) -> Result<Period, Refusal> {
        let now = Timestamp::now();
        let read = |name: &str, text: &str| {
            let parse = if name == "after" {
                parse_after
            } else {
                parse_bound
            };
            let time = parse(text, zone, now).map_err(|problem| Self::invalid(name, problem))?;

            if has_form_of_csv(text) && parse(text, &TimeZone::UTC, now) != Ok(time) {
                let reason = "it is ambiguous: add Z for a time from our CSV, or else an offset";
                return Err(Self::invalid(name, reason));
            }
            Ok(time)
        };

        let mut period = Period::default();
        if let Some((name, text)) = self.either("from", "after")? {
            period.start = Some(read(name, text)?);
        }
        if let Some((name, text)) = self.either("until", "before")?
            && !matches!(text.parse(), Ok(NO_END..))
        {
            period.end = Some(read(name, text)?);
        }
        Ok(period)
    }

    /// The name and the text of the one that is given.
    fn either(
        &self,
        one: &'static str,
        other: &'static str,
    ) -> Result<Option<(&str, &str)>, Refusal> {
        match (self.text(one)?, self.text(other)?) {
            (Some(_), Some(_)) => Err(Self::invalid(
                one,
                format!("give this or {other}, not both"),
            )),
            (Some(text), None) => Ok(Some((one, text))),
            (None, text) => Ok(text.map(|text| (other, text))),
        }
    }
}

fn looks_like_a_filter(name: &str) -> bool {
    let name = name.to_ascii_lowercase();
    // Links in mails get these.
    if name.starts_with("utm_") {
        return false;
    }

    let has_word = |wanted: &str| {
        let mut words = name.split(|c: char| !c.is_ascii_alphanumeric());
        words.any(|word| word == wanted)
    };
    name == "id"
        || PARTS_OF_FILTERS.split(' ').any(|part| name.contains(part))
        || WORDS_OF_FILTERS.split(' ').any(has_word)
}

impl From<EmptyPeriod> for Refusal {
    fn from(empty: EmptyPeriod) -> Self {
        Self::new(ErrorCode::InvalidParameter, empty.to_string())
    }
}
