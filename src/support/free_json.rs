//! JSON of any shape, which somebody else has written.
//!
//! Never let serde_json deserialise such JSON into a [`Value`]. It takes a member named `$serde_json::private::…` for
//! an instruction to itself, and it counts nesting from the top of the document. So it may not read what it has just
//! written, with the members in another order or inside a page. Here a name is only a name, and nesting is counted from
//! the value itself.

use std::fmt;

use serde::de::value::MapAccessDeserializer;
use serde::de::{Error, IgnoredAny, MapAccess, Visitor};
use serde::{Deserialize, Deserializer};
use serde_json::{Map, Value};

use super::text::quoted;

/// The deepest nesting that is read. It only guards the stack: what may be stored has a lower limit.
const MAX_DEPTH: usize = 512;
/// Up to here a double tells all integers apart, so I-JSON allows no larger ones.
const MAX_SAFE_INTEGER: u64 = (1 << 53) - 1;
/// The name under which serde_json hands over the text of a value.
pub(crate) const RAW_VALUE: &str = "$serde_json::private::RawValue";

pub(crate) type Object = Map<String, Value>;

/// For JSON that is stored already, or is only looked at. Of members with one name the last counts, and an integer
/// beyond 64 bits is rounded, as RFC 8785 does.
#[derive(Debug)]
pub(crate) struct Lenient(pub(crate) Value);

/// For JSON that is about to be stored. It refuses what [`Lenient`] would change.
#[derive(Debug)]
pub(crate) struct Exact(pub(crate) Value);

/// For JSON that is signed. It is read as [`Lenient`] does, with a note if another reader may take it differently.
#[derive(Debug)]
pub(crate) struct Examined {
    pub(crate) value: Value,
    /// How it breaks the rules of I-JSON (RFC 7493), if it does.
    pub(crate) ambiguity: Option<String>,
}

/// A value that is left as text, to be read by itself. Unlike serde_json's `RawValue` it takes every member name.
pub(crate) struct Unparsed<'a>(pub(crate) &'a str);

#[derive(Clone, Copy, PartialEq)]
enum Loss {
    Allowed,
    Refused,
    /// Also what we could keep, and I-JSON forbids because others may not.
    RefusedForAnyReader,
}

/// For `#[serde(deserialize_with)]`.
pub(crate) fn lenient<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Value, D::Error> {
    deserializer.deserialize_newtype_struct(RAW_VALUE, TextVisitor(Loss::Allowed))
}

/// For `#[serde(deserialize_with)]`: an object or null.
pub(crate) fn lenient_object<'de, D: Deserializer<'de>>(
    deserializer: D,
) -> Result<Option<Object>, D::Error> {
    let value = Option::<Lenient>::deserialize(deserializer)?;
    into_object(value.map_or(Value::Null, |value| value.0)).map_err(Error::custom)
}

/// For `#[serde(deserialize_with)]`: an object or null.
pub(crate) fn exact_object<'de, D: Deserializer<'de>>(
    deserializer: D,
) -> Result<Option<Object>, D::Error> {
    let value = Option::<Exact>::deserialize(deserializer)?;
    into_object(value.map_or(Value::Null, |value| value.0)).map_err(Error::custom)
}

/// Null stands for no object.
pub(crate) fn into_object(value: Value) -> Result<Option<Object>, &'static str> {
    match value {
        Value::Object(members) => Ok(Some(members)),
        Value::Null => Ok(None),
        _ => Err("invalid type: expected an object"),
    }
}

/// A whole text, read as [`Lenient`] does.
pub(crate) fn parse(text: &str) -> serde_json::Result<Value> {
    serde_json::from_str(text).map(|Lenient(value)| value)
}

/// Whether `value` has at most this many levels of arrays and objects, itself included.
pub(crate) fn is_within_depth(value: &Value, levels: usize) -> bool {
    let fits = |inner| is_within_depth(inner, levels - 1);
    match value {
        Value::Array(items) => levels > 0 && items.iter().all(fits),
        Value::Object(members) => levels > 0 && members.values().all(fits),
        _ => true,
    }
}

impl<'de> Deserialize<'de> for Lenient {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        lenient(deserializer).map(Self)
    }
}

impl<'de> Deserialize<'de> for Exact {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let value = deserializer.deserialize_newtype_struct(RAW_VALUE, TextVisitor(Loss::Refused));
        value.map(Self)
    }
}

impl Examined {
    pub(crate) fn of(text: &str) -> Result<Self, String> {
        Ok(Self {
            value: Reader::read(text, Loss::Allowed)?,
            ambiguity: Reader::read(text, Loss::RefusedForAnyReader).err(),
        })
    }
}

impl<'de> Deserialize<'de> for Examined {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let Unparsed(text) = Unparsed::deserialize(deserializer)?;
        Self::of(text).map_err(Error::custom)
    }
}

impl<'de: 'a, 'a> Deserialize<'de> for Unparsed<'a> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_newtype_struct(RAW_VALUE, UnparsedVisitor)
    }
}

struct UnparsedVisitor;

impl<'de> Visitor<'de> for UnparsedVisitor {
    type Value = Unparsed<'de>;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("JSON")
    }

    fn visit_map<A: MapAccess<'de>>(self, mut members: A) -> Result<Self::Value, A::Error> {
        match members.next_entry::<IgnoredAny, &str>()? {
            Some((_, text)) => Ok(Unparsed(text)),
            None => Err(Error::custom("expected JSON")),
        }
    }
}

/// Gets a value's text as `RawValue` does. That type works only with serde_json, and a user of the library may keep
/// a record in any format.
struct TextVisitor(Loss);

impl<'de> Visitor<'de> for TextVisitor {
    type Value = Value;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("JSON")
    }

    fn visit_map<A: MapAccess<'de>>(self, members: A) -> Result<Value, A::Error> {
        let members = Object::deserialize(MapAccessDeserializer::new(members))?;

        match members.get(RAW_VALUE) {
            Some(Value::String(text)) => Reader::read(text, self.0).map_err(Error::custom),
            // Another format, which has passed over the request for the text.
            _ => Ok(members.into()),
        }
    }

    /// Another format.
    fn visit_newtype_struct<D: Deserializer<'de>>(self, inner: D) -> Result<Value, D::Error> {
        Value::deserialize(inner)
    }
}

/// Builds the arrays and objects of a text. The syntax, the strings and the numbers are left to serde_json.
struct Reader<'a> {
    rest: &'a str,
    loss: Loss,
}

impl<'a> Reader<'a> {
    fn read(text: &'a str, loss: Loss) -> Result<Value, String> {
        serde_json::from_str::<IgnoredAny>(text).map_err(|error| error.to_string())?;
        Self { rest: text, loss }.value(0)
    }

    /// `depth` is the number of arrays and objects around it.
    fn value(&mut self, depth: usize) -> Result<Value, String> {
        if depth > MAX_DEPTH {
            return Err(format!("it is nested deeper than {MAX_DEPTH} levels"));
        }

        if self.take('{') {
            self.object(depth).map(Value::Object)
        } else if self.take('[') {
            self.array(depth).map(Value::Array)
        } else if self.rest.starts_with('"') {
            self.string().map(Value::String)
        } else {
            self.word()
        }
    }

    fn object(&mut self, depth: usize) -> Result<Object, String> {
        let mut members = Object::new();
        while !self.take('}') {
            let name = self.string()?;
            let value = self.value(depth + 1)?;

            if self.loss == Loss::RefusedForAnyReader && members.contains_key(&name) {
                return Err(format!("the member {} is there twice", quoted(&name)));
            }
            let is_contradicted = members.get(&name).is_some_and(|first| *first != value);
            if is_contradicted && self.loss == Loss::Refused {
                return Err(format!("the member {} has two values", quoted(&name)));
            }
            members.insert(name, value);
        }
        Ok(members)
    }

    fn array(&mut self, depth: usize) -> Result<Vec<Value>, String> {
        let mut items = Vec::new();
        while !self.take(']') {
            items.push(self.value(depth + 1)?);
        }
        Ok(items)
    }

    fn string(&mut self) -> Result<String, String> {
        let mut strings = serde_json::Deserializer::from_str(self.rest).into_iter();
        // The check of the syntax has found every other fault.
        let Some(Ok(string)) = strings.next() else {
            return Err("a string holds half of a surrogate pair".to_owned());
        };

        self.rest = &self.rest[strings.byte_offset()..];
        Ok(string)
    }

    /// A number, `true`, `false` or `null`.
    fn word(&mut self) -> Result<Value, String> {
        let is_end = |c: char| is_separator(c) || c == ']' || c == '}';
        let length = self.rest.find(is_end).unwrap_or(self.rest.len());
        let (word, rest) = self.rest.split_at(length);
        self.rest = rest;

        if self.loss == Loss::RefusedForAnyReader && is_unsafe_integer(word) {
            return Err(format!(
                "the integer {} is beyond ±{MAX_SAFE_INTEGER}; write it as a string",
                quoted(word)
            ));
        }
        match serde_json::from_str(word) {
            Ok(value) if self.loss == Loss::Allowed || !is_rounded_integer(word, &value) => {
                Ok(value)
            }
            _ => Err(format!(
                "the number {} is too large to keep exactly; write it as a string",
                quoted(word)
            )),
        }
    }

    /// Moves to the next token, and past it if it is `bracket`.
    fn take(&mut self, bracket: char) -> bool {
        self.rest = self.rest.trim_start_matches(is_separator);

        let Some(rest) = self.rest.strip_prefix(bracket) else {
            return false;
        };
        self.rest = rest;
        true
    }
}

/// In valid JSON these say nothing that the brackets do not.
fn is_separator(character: char) -> bool {
    matches!(character, ',' | ':' | ' ' | '\t' | '\r' | '\n')
}

fn is_unsafe_integer(word: &str) -> bool {
    let digits = word.trim_start_matches('-');
    let is_integer = digits.bytes().all(|byte| byte.is_ascii_digit());
    is_integer && !digits.parse().is_ok_and(|n: u64| n <= MAX_SAFE_INTEGER)
}

/// An integer beyond 64 bits becomes a double. It survives if that double is the same number, and is also written so.
fn is_rounded_integer(word: &str, value: &Value) -> bool {
    let is_integer = !word.contains(['.', 'e', 'E']);
    match value.as_f64() {
        Some(double) if is_integer && value.is_f64() => {
            format!("{double:.0}") != word || double.to_string() != word
        }
        _ => false,
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    fn exact(text: &str) -> Result<Value, String> {
        let outcome = serde_json::from_str(text).map(|Exact(value)| value);
        outcome.map_err(|error| error.to_string())
    }

    #[test]
    fn a_name_is_only_a_name() {
        for name in [RAW_VALUE, "$serde_json::private::Number"] {
            for value in [
                json!({name: "5"}),
                json!([{name: 5, "a": {name: "[", "$": null}}]),
            ] {
                assert_eq!(exact(&format!("{value:#}")).unwrap(), value);
                assert_eq!(Lenient::deserialize(&value).unwrap().0, value);
            }
        }
    }

    #[test]
    fn what_would_change_is_refused_on_the_way_in_and_read_once_it_is_stored() {
        for (text, reason) in [
            (r#"{"a": 1, "\u0061": 2}"#, "has two values"),
            ("[18446744073709551617]", "too large"),
            ("-9223372036854775809", "too large"),
        ] {
            assert!(exact(text).unwrap_err().contains(reason), "{text}");
            assert!(parse(text).is_ok(), "{text}");
        }

        let kept = r#"[{"a":1,"a":1}, 18446744073709551615, 100000000000000000000, -0, 1e300]"#;
        assert_eq!(exact(kept).unwrap(), parse(kept).unwrap());
    }

    #[test]
    fn nesting_is_limited_by_the_value_and_not_by_the_document() {
        let nested = |levels| format!("{}1{}", "[".repeat(levels), "]".repeat(levels));

        let deepest = parse(&nested(MAX_DEPTH)).unwrap();
        assert!(is_within_depth(&deepest, MAX_DEPTH));
        assert!(!is_within_depth(&deepest, MAX_DEPTH - 1));
        assert!(serde_json_canonicalizer::to_vec(&deepest).is_ok());
        assert!(exact(&nested(1_000_000)).unwrap_err().contains("nested"));
    }

    #[test]
    fn other_formats_can_be_read_too() {
        #[derive(Deserialize)]
        struct Document {
            data: Lenient,
        }

        let document: Document = toml::from_str("data = { a = [1] }").unwrap();
        assert_eq!(document.data.0, json!({"a": [1]}));
    }
}
