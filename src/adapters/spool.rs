//! Sorts any number of records in a fixed amount of memory, through temporary files.
//!
//! Records are packed into bytes that sort as the records should. Each full buffer is sorted and written to a file,
//! which is called a *run*. At the end the runs are merged.

use std::cmp::Reverse;
use std::collections::{BinaryHeap, HashMap};
use std::fs::File;
use std::io::{self, BufReader, Read, Seek, Write};

use crate::standards::fsc::{Direction, Record, Route, Trace, TransactionId};

/// How many records are sorted in memory before they go to a file: 14 MiB.
const RECORDS_PER_RUN: usize = if cfg!(test) { 7 } else { 1 << 18 };
/// Routes stay in memory. There is one for each grant, unless a Manager makes them up.
const MAX_ROUTE_BYTES: usize = 96 << 20;

#[derive(Clone, Copy)]
pub(crate) enum SortBy {
    Transaction,
    Time,
}

/// Each record goes in with a tag of the caller's choice. Equal records come out together, in the order of their tags.
pub(crate) struct Spool {
    sort_by: SortBy,
    buffer: Vec<Packed>,
    runs: Vec<File>,
    routes: RouteTable,
}

impl Spool {
    pub(crate) fn new(sort_by: SortBy) -> Self {
        Self {
            sort_by,
            buffer: Vec::new(),
            runs: Vec::new(),
            routes: RouteTable::default(),
        }
    }

    pub(crate) fn push(&mut self, record: &Record, tag: u32) -> io::Result<()> {
        let route_number = self.routes.number_for(record);
        if self.routes.estimated_bytes > MAX_ROUTE_BYTES {
            return Err(io::Error::other(
                "there are too many different grants among these records; take a shorter period",
            ));
        }

        let packed = pack(record, route_number, tag, self.sort_by);
        self.buffer.push(packed);

        if self.buffer.len() == RECORDS_PER_RUN {
            self.write_run()?;
        }
        Ok(())
    }

    /// Each record with its tag.
    pub(crate) fn sorted(mut self) -> io::Result<impl Iterator<Item = io::Result<(Record, u32)>>> {
        self.write_run()?;

        let mut merge = Merge {
            sort_by: self.sort_by,
            routes: self.routes.by_number,
            runs: self.runs.into_iter().map(BufReader::new).collect(),
            heads: BinaryHeap::new(),
        };
        for run in 0..merge.runs.len() {
            merge.read_next_of(run)?;
        }
        Ok(merge)
    }

    fn write_run(&mut self) -> io::Result<()> {
        self.buffer.sort_unstable();

        let mut file = tempfile::tempfile()?;
        file.write_all(self.buffer.as_flattened())?;
        file.rewind()?;

        self.runs.push(file);
        self.buffer.clear();
        Ok(())
    }
}

/// Gives each route and direction a number, which stands for them in a packed record.
#[derive(Default)]
struct RouteTable {
    by_number: Vec<(Direction, Route)>,
    numbers: HashMap<(Direction, Route), u32>,
    estimated_bytes: usize,
}

impl RouteTable {
    fn number_for(&mut self, record: &Record) -> u32 {
        let key = (record.direction, record.route.clone());
        if let Some(&number) = self.numbers.get(&key) {
            return number;
        }

        let json_bytes = serde_json::to_string(record).map_or(0, |json| json.len());
        self.estimated_bytes += 2 * json_bytes;

        let number = self.by_number.len() as u32;
        self.by_number.push(key.clone());
        self.numbers.insert(key, number);
        number
    }
}

/// Reads the runs side by side, and always gives the lowest record.
struct Merge {
    sort_by: SortBy,
    routes: Vec<(Direction, Route)>,
    runs: Vec<BufReader<File>>,
    /// The next record of each run that has one left, with the lowest on top.
    heads: BinaryHeap<Reverse<Head>>,
}

#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Head {
    packed: Packed,
    run: usize,
}

impl Merge {
    fn read_next_of(&mut self, run: usize) -> io::Result<()> {
        let mut packed = [0; PACKED_BYTES];
        match self.runs[run].read_exact(&mut packed) {
            Ok(()) => self.heads.push(Reverse(Head { packed, run })),
            Err(error) if error.kind() == io::ErrorKind::UnexpectedEof => {}
            Err(error) => return Err(error),
        }
        Ok(())
    }
}

impl Iterator for Merge {
    type Item = io::Result<(Record, u32)>;

    fn next(&mut self) -> Option<Self::Item> {
        let Reverse(lowest) = self.heads.pop()?;
        if let Err(error) = self.read_next_of(lowest.run) {
            return Some(Err(error));
        }
        Some(Ok(unpack(&lowest.packed, self.sort_by, &self.routes)))
    }
}

/// A record and its tag. Numbers are big-endian, so that the order of the bytes is the order of the fields.
///
/// The first 24 bytes are the Transaction ID and the time, with the one to sort by in front. The constants say where
/// the other fields start.
type Packed = [u8; PACKED_BYTES];

const ROUTE_NUMBER_AT: usize = 24;
const TRACE_ID_AT: usize = 28;
const SPAN_ID_AT: usize = 44;
const TAG_AT: usize = 52;
const PACKED_BYTES: usize = 56;

/// What a record without a trace has in its place. No real trace has this ID.
const NO_TRACE_ID: [u8; 16] = [0; 16];

impl SortBy {
    fn transaction_id_at(self) -> usize {
        match self {
            Self::Transaction => 0,
            Self::Time => 8,
        }
    }

    fn time_at(self) -> usize {
        match self {
            Self::Transaction => 16,
            Self::Time => 0,
        }
    }
}

fn pack(record: &Record, route_number: u32, tag: u32, sort_by: SortBy) -> Packed {
    let transaction_id = record.transaction_id.as_bytes();
    let time = record.created_at.to_be_bytes();

    let mut packed = [0; PACKED_BYTES];
    put(&mut packed, sort_by.transaction_id_at(), transaction_id);
    put(&mut packed, sort_by.time_at(), &time);
    put(&mut packed, ROUTE_NUMBER_AT, &route_number.to_be_bytes());
    if let Some(trace) = &record.trace {
        put(&mut packed, TRACE_ID_AT, &trace.trace_id);
        put(&mut packed, SPAN_ID_AT, &trace.span_id);
    }
    put(&mut packed, TAG_AT, &tag.to_be_bytes());
    packed
}

fn unpack(packed: &Packed, sort_by: SortBy, routes: &[(Direction, Route)]) -> (Record, u32) {
    let route_number = u32::from_be_bytes(get(packed, ROUTE_NUMBER_AT));
    let (direction, route) = routes[route_number as usize].clone();

    let trace = match get(packed, TRACE_ID_AT) {
        NO_TRACE_ID => None,
        trace_id => Some(Trace {
            trace_id,
            span_id: get(packed, SPAN_ID_AT),
        }),
    };

    let record = Record {
        transaction_id: TransactionId::from_bytes(get(packed, sort_by.transaction_id_at())),
        direction,
        route,
        created_at: i64::from_be_bytes(get(packed, sort_by.time_at())),
        trace,
        application: None,
    };
    let tag = u32::from_be_bytes(get(packed, TAG_AT));
    (record, tag)
}

fn put(packed: &mut Packed, offset: usize, field: &[u8]) {
    packed[offset..offset + field.len()].copy_from_slice(field);
}

fn get<const N: usize>(packed: &Packed, offset: usize) -> [u8; N] {
    let field = packed[offset..].first_chunk();
    *field.expect("every field lies within the 56 bytes")
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::standards::fsc::{Destination, Source};

    /// Enough for several runs, with their times and their Transaction IDs in different orders.
    fn tagged_records() -> Vec<(Record, u32)> {
        let route = Route::new(
            "$1$3$a".parse().unwrap(),
            "s".parse().unwrap(),
            Source::new("a".parse().unwrap(), None),
            Destination::new("b".parse().unwrap(), None),
            None,
        );

        let mut records = Vec::new();
        for number in 0..50_u8 {
            let id = TransactionId::from_bytes([number.wrapping_mul(37); 16]);
            let direction = if number.is_multiple_of(3) {
                Direction::Incoming
            } else {
                Direction::Outgoing
            };

            let mut record = Record::new(id, direction, route.clone());
            record.created_at = 1000 - i64::from(number) * 7;
            record.trace = (number % 2 == 1).then(Trace::random);
            records.push((record, u32::from(number)));
        }
        records
    }

    fn through_spool(records: &[(Record, u32)], sort_by: SortBy) -> Vec<(Record, u32)> {
        let mut spool = Spool::new(sort_by);
        for (record, tag) in records {
            spool.push(record, *tag).unwrap();
        }
        spool.sorted().unwrap().map(Result::unwrap).collect()
    }

    #[test]
    fn records_come_back_whole_and_by_transaction_across_files() {
        let mut records = tagged_records();

        let sorted = through_spool(&records, SortBy::Transaction);

        records.sort_by_key(|(record, _)| record.transaction_id);
        assert_eq!(sorted, records);
    }

    #[test]
    fn records_come_back_whole_and_by_time_across_files() {
        let mut records = tagged_records();

        let sorted = through_spool(&records, SortBy::Time);

        records.sort_by_key(|(record, _)| (record.created_at, record.transaction_id));
        assert_eq!(sorted, records);
    }
}
