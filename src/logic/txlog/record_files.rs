//! Reads the records in a file of JSON, one at a time, so that a document of any size fits in memory.

use std::fmt;
use std::fs::File;
use std::io::{self, BufRead, BufReader, Read};
use std::path::Path;

use encoding_rs_io::DecodeReaderBytesBuilder;
use serde::Deserializer;
use serde::de::{DeserializeSeed, Error, MapAccess, SeqAccess, Visitor};
use serde_json::{Map, Value};

use crate::standards::fsc::{OwnRecord, Record};
use crate::support::free_json::Exact;
use crate::support::text;

/// Is given each record as it is read, and the Group that it names, if any.
type Sink<'a> = &'a mut dyn FnMut(&Record, Option<&str>) -> io::Result<()>;

/// How much of a file's start is looked at to tell its format.
const OPENING_BYTES: u64 = 4096;

const EXPORT_AGAIN: &str = "export the records with `kerfstok logs --format jsonl`";

/// The first bytes of files that people take for an export, and what to do with each.
const OTHER_FORMATS: &[(&[u8], &str)] = &[
    (
        b"\x1f\x8b",
        "this is compressed with gzip; use `zcat FILE | kerfstok import -`",
    ),
    (
        b"\x28\xb5\x2f\xfd",
        "this is compressed with zstd; use `zstdcat FILE | kerfstok import -`",
    ),
    (
        b"PK\x03\x04",
        "this is a ZIP archive or a spreadsheet, and not JSON",
    ),
    (
        b"SQLite format 3",
        "this is a SQLite database, and not JSON; `kerfstok copy` moves one",
    ),
    (b"\xff\xfe\0\0", UTF_32),
    (b"\0\0\xfe\xff", UTF_32),
    (b"{\0\0\0", UTF_32),
    (b"[\0\0\0", UTF_32),
    (b"\0\0\0{", UTF_32),
    (b"\0\0\0[", UTF_32),
];
const UTF_32: &str = "this text is in the encoding UTF-32; save it as UTF-8";

/// Reads any sequence of records, pages and arrays of either. `-` is standard input.
pub(super) fn read_records(path: &Path, sink: Sink<'_>) -> io::Result<()> {
    let (opening, bytes) = peek(open(path)?)?;
    if let Some((_, problem)) = OTHER_FORMATS
        .iter()
        .find(|(start, _)| opening.starts_with(start))
    {
        return Err(io::Error::other(*problem));
    }

    let (opening, text) = peek(as_utf8(bytes)?)?;
    refuse_tables(&String::from_utf8_lossy(&opening))?;

    let mut json = serde_json::Deserializer::from_reader(BufReader::new(text));

    // `end` fails for as long as there is more than white space left.
    while json.end().is_err() {
        let outcome = FindRecords { sink: &mut *sink }.deserialize(&mut json);
        outcome.map_err(with_advice)?;
    }
    Ok(())
}

/// The first bytes of `source`, and a reader that still gives all of it.
fn peek(mut source: impl Read) -> io::Result<(Vec<u8>, impl Read)> {
    let mut opening = Vec::new();
    source
        .by_ref()
        .take(OPENING_BYTES)
        .read_to_end(&mut opening)?;
    Ok((opening.clone(), io::Cursor::new(opening).chain(source)))
}

/// The other formats of `kerfstok logs` are for people, and leave out too much to make a record of.
fn refuse_tables(opening: &str) -> io::Result<()> {
    let opening = opening.trim_start();
    if opening.is_empty() || opening.starts_with(['{', '[']) || opening.starts_with("null") {
        return Ok(());
    }

    let first_line = opening.lines().next().unwrap_or_default();
    let problem = if first_line.contains([',', ';', '\t']) {
        format!("this looks like CSV, which cannot be imported; {EXPORT_AGAIN}")
    } else {
        format!(
            "this is not JSON, for it starts with {}; {EXPORT_AGAIN}",
            text::quoted(first_line)
        )
    };
    Err(io::Error::other(problem))
}

/// Only the text of the error tells that a byte is not UTF-8.
fn with_advice(error: serde_json::Error) -> io::Error {
    if error.is_syntax() && error.to_string().starts_with("invalid unicode") {
        let advice =
            "the file seems to be in another encoding, such as Windows-1252; save it as UTF-8";
        return io::Error::other(format!("{error}: {advice}"));
    }
    error.into()
}

fn open(path: &Path) -> io::Result<Box<dyn Read>> {
    if path.to_str() == Some("-") {
        Ok(Box::new(io::stdin()))
    } else {
        Ok(Box::new(File::open(path)?))
    }
}

/// Drops a byte-order mark, and decodes a file that is in another encoding.
fn as_utf8(source: impl Read) -> io::Result<impl Read> {
    let mut source = BufReader::new(source);
    let (encoding, mark_length) = text::sniff(source.fill_buf()?);
    source.consume(mark_length);

    let mut decoder = DecodeReaderBytesBuilder::new();
    decoder.bom_sniffing(false);
    // UTF-8 passes as it is, so that a wrong byte is an error and not a replacement character.
    if encoding != encoding_rs::UTF_8 {
        decoder.encoding(Some(encoding));
    }
    Ok(decoder.build(source))
}

/// Walks one JSON value, and gives each record in it to the sink.
struct FindRecords<'a> {
    sink: Sink<'a>,
}

impl FindRecords<'_> {
    /// The same walk, for a value inside this one.
    fn nested(&mut self) -> FindRecords<'_> {
        FindRecords {
            sink: &mut *self.sink,
        }
    }
}

impl<'de> DeserializeSeed<'de> for FindRecords<'_> {
    type Value = ();

    fn deserialize<D: Deserializer<'de>>(self, deserializer: D) -> Result<(), D::Error> {
        deserializer.deserialize_any(self)
    }
}

impl<'de> Visitor<'de> for FindRecords<'_> {
    type Value = ();

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a record, a page with `records`, or an array")
    }

    /// Go writes an empty list as null.
    fn visit_unit<E>(self) -> Result<(), E> {
        Ok(())
    }

    fn visit_seq<A: SeqAccess<'de>>(mut self, mut items: A) -> Result<(), A::Error> {
        while items.next_element_seed(self.nested())?.is_some() {}
        Ok(())
    }

    /// An object is a page if it has the member `records`, and otherwise it is a record itself.
    fn visit_map<A: MapAccess<'de>>(mut self, mut members: A) -> Result<(), A::Error> {
        let mut is_page = false;
        let mut other_members = Map::new();

        while let Some(name) = members.next_key::<String>()? {
            if name == "records" {
                is_page = true;
                members.next_value_seed(self.nested())?;
            } else {
                let Exact(value) = members.next_value()?;
                other_members.insert(name, value);
            }
        }
        if is_page {
            return Ok(());
        }

        let group = other_members.remove("group_id");
        let group = group
            .as_ref()
            .and_then(Value::as_str)
            .filter(|group| !group.is_empty());

        let record = OwnRecord::read(Value::Object(other_members)).map_err(Error::custom)?;
        (self.sink)(&record, group).map_err(Error::custom)
    }
}
