//! The paths that a Service may see in one spelling.

use percent_encoding::{
    AsciiSet, CONTROLS, percent_decode, percent_decode_str, percent_encode, percent_encode_byte,
};

use crate::adapters::proxy::without_dot_segments;
use crate::standards::fsc::{ErrorCode, Refusal};

/// How often a chain of careless servers is taken to decode a path. What is still encoded after that is refused.
const MAX_DECODINGS: usize = 3;

/// What a segment cannot hold without encoding (RFC 3986, section 3.3).
const NOT_IN_SEGMENT: &AsciiSet = &CONTROLS
    .add(b' ')
    .add(b'"')
    .add(b'#')
    .add(b'%')
    .add(b'<')
    .add(b'>')
    .add(b'?')
    .add(b'[')
    .add(b']')
    .add(b'^')
    .add(b'`')
    .add(b'{')
    .add(b'|')
    .add(b'}');

/// The one spelling of all that RFC 3986 holds to be the same path (section 6.2.2).
pub(crate) fn normalised(path: &str) -> Result<String, Refusal> {
    let mut spelled = String::with_capacity(path.len());

    let mut bytes = path.bytes();
    while let Some(byte) = bytes.next() {
        let is_escape = byte == b'%';
        let byte = if is_escape {
            escaped_byte(&mut bytes).ok_or_else(|| unclear("has a `%` that encodes nothing"))?
        } else {
            byte
        };

        let is_unreserved = byte.is_ascii_alphanumeric() || b"-._~".contains(&byte);
        if is_unreserved || (byte.is_ascii() && !is_escape) {
            spelled.push(byte.into());
        } else {
            spelled.push_str(percent_encode_byte(byte));
        }
    }

    without_dot_segments(&spelled).ok_or_else(|| unclear("climbs above its root with `..`"))
}

fn escaped_byte(digits: &mut impl Iterator<Item = u8>) -> Option<u8> {
    let mut byte = [0];
    hex::decode_to_slice([digits.next()?, digits.next()?], &mut byte).ok()?;
    Some(byte[0])
}

/// What lenient servers make of a normalised path. Some drop `;parameters` after they decode, and some before.
pub(crate) fn lenient_readings(path: &str) -> Result<Vec<String>, Refusal> {
    let mut readings = vec![read_leniently(path)?];

    if path.contains(';') {
        let segments = path.split('/');
        let names: Vec<_> = segments
            .filter_map(|segment| segment.split(';').next())
            .collect();
        readings.push(read_leniently(&names.join("/"))?);
    }
    readings.extend(after_host(path).map(read_leniently).transpose()?);
    Ok(readings)
}

/// A server that resolves its target as a link takes the `x` of `//x/admin` for a host. This is the rest.
fn after_host(path: &str) -> Option<&str> {
    const SLASHES: [char; 2] = ['/', '\\'];

    let from_host = path.trim_start_matches(SLASHES);
    let has_host = path.len() - from_host.len() > 1;
    has_host.then(|| from_host.find(SLASHES).map_or("/", |end| &from_host[end..]))
}

/// Decodes all, takes a backslash for a slash, merges slashes, and ends a name where some server would end it.
///
/// A `..` that shows only then is refused. Where it leads depends on which of those things a server does.
fn read_leniently(path: &str) -> Result<String, Refusal> {
    let decoded = fully_decoded(path)?;

    let mut reading = String::from("/");
    let mut ends_in_name = false;
    for segment in decoded.split(|byte| b"/\\".contains(byte)) {
        let name = segment.split(|byte| b";?#\0".contains(byte)).next();
        let name = name.unwrap_or_default().trim_ascii();
        if name == b".." {
            return Err(unclear("has a `..` that only some servers see"));
        }

        ends_in_name = !matches!(name, b"" | b".");
        if ends_in_name {
            reading.extend(percent_encode(name, NOT_IN_SEGMENT));
            reading.push('/');
        }
    }

    if ends_in_name {
        reading.pop();
    }
    Ok(reading)
}

fn fully_decoded(path: &str) -> Result<Vec<u8>, Refusal> {
    let mut decoded: Vec<u8> = percent_decode_str(path).collect();

    for _ in 0..MAX_DECODINGS {
        let again: Vec<u8> = percent_decode(&decoded).collect();
        if again != decoded {
            decoded = again;
        } else if has_overlong_ascii(&decoded) {
            return Err(unclear("has an overlong form of UTF-8"));
        } else {
            return Ok(decoded);
        }
    }
    Err(unclear("is percent-encoded more than three times"))
}

/// Such as `%C0%AE`, which old decoders take for a dot.
fn has_overlong_ascii(bytes: &[u8]) -> bool {
    let mut pairs = bytes.windows(2);
    pairs.any(|pair| {
        matches!(
            pair,
            [0xC0 | 0xC1, 0x80..=0xBF] | [0xE0 | 0xF0, 0x80 | 0x81]
        )
    })
}

fn unclear(problem: &str) -> Refusal {
    let message = format!("the policy cannot judge this path, because it {problem}");
    Refusal::new(ErrorCode::InvalidPath, message)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_first_name_that_may_be_a_host_is_also_left_out() {
        for path in ["//x/admin", "/\\x/admin", "///x\\admin"] {
            assert_eq!(lenient_readings(path).unwrap(), ["/x/admin", "/admin"]);
        }
        assert_eq!(lenient_readings("/x//admin").unwrap(), ["/x/admin"]);
    }
}
