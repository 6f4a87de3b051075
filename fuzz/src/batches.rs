//! Fuzzes the reader of record batches (message format v2), with bytes as a Fetch response holds them.

use std::ops::ControlFlow;

use bytes::Bytes;
use kampa_kafka::batch::{Batch, Builder, Codec, Codecs, HEADER, Message, ProducerId, Record};

/// The limit on the size of a batch's records after decompression.
pub const MAX_DECOMPRESSED_BYTES: usize = 1 << 16;

pub fn run(input: &[u8]) -> bool {
    let mut log = Bytes::copy_from_slice(input);
    while let Ok(Some(batch)) = Batch::take(&mut log) {
        check(&batch);
    }
    matches!(Batch::take(&mut with_valid_header(input)), Ok(Some(batch)) if check(&batch))
}

/// The input as one batch whose length and CRC fields are correct. A fuzzer would never guess those.
fn with_valid_header(input: &[u8]) -> Bytes {
    let mut bytes = input.to_vec();
    if bytes.len() >= HEADER {
        // The length at byte 8 counts what follows it. The CRC at byte 17 covers what follows it.
        bytes[8..12].copy_from_slice(&(input.len() as u32 - 12).to_be_bytes());
        bytes[17..21].copy_from_slice(&crc32c::crc32c(&input[21..]).to_be_bytes());
    }
    bytes.into()
}

/// Returns whether the batch can be read. If it can, it must hold the same records after it is forwarded under another
/// producer ID, and after it is rebuilt from its records.
pub fn check(batch: &Batch) -> bool {
    let Some(records) = read(batch) else { return false };
    assert_eq!(records.len(), batch.count() as usize);

    let mut forwarded = batch.detached();
    forwarded.stamp(Some((ProducerId { id: 1, epoch: 2 }, 3)));
    let forwarded = Batch::take(&mut forwarded.to_bytes()).unwrap().unwrap();
    assert!(!batch.is_forwardable() || read(&forwarded).as_ref() == Some(&records));

    if !records.is_empty() {
        let mut builder = Builder::default();
        for ReadRecord { timestamp, body } in &records {
            builder.push(Record { offset: 0, timestamp: *timestamp, body });
        }
        assert_eq!(read_up_to(&builder.finish(Codec::None), usize::MAX / 2), Some(records));
    }
    true
}

/// The parts of a record that a copy must keep.
#[derive(Debug, PartialEq)]
struct ReadRecord {
    timestamp: i64,
    body: Vec<u8>,
}

fn read(batch: &Batch) -> Option<Vec<ReadRecord>> {
    read_up_to(batch, MAX_DECOMPRESSED_BYTES)
}

fn read_up_to(batch: &Batch, max_bytes: usize) -> Option<Vec<ReadRecord>> {
    let mut records = Vec::new();
    let mut next = batch.first_offset();
    let visit = |record: Record<'_>| {
        assert!((next..=batch.last_offset()).contains(&record.offset));
        next = record.offset + 1;
        // Called only to check that it does not panic.
        record.has_key();
        if let Ok(message) = Message::of(record) {
            let mut body = Vec::new();
            message.write(&mut body);
            assert_eq!(Message::of(Record { body: &body, ..record }), Ok(message));
        }
        records.push(ReadRecord { timestamp: record.timestamp, body: record.body.to_vec() });
        ControlFlow::Continue(())
    };
    batch.read(&mut Codecs::default(), max_bytes, visit).ok().map(|_| records)
}

pub fn seeds() -> Vec<Vec<u8>> {
    // A key and a value; a tombstone with a header; and a value that compresses.
    let bodies: [&[u8]; 3] = [b"\x02k\x02v\0", b"\x02k\x01\x02\x02h\x01", b"\x01\x30abababababababababababab\0"];
    let batch = |codec| {
        let mut builder = Builder::default();
        for (timestamp, body) in (1_700_000_000_000..).zip(bodies) {
            builder.push(Record { offset: 0, timestamp, body });
        }
        builder.finish(codec).to_bytes().into()
    };
    Codec::ALL.map(batch).into()
}
