//! Record batches, as a fetch returns them.

use std::ops::ControlFlow;

use bytes::Bytes;
use kampa_kafka::batch::{Batch, Builder, Codec, Codecs, HEADER, Message, ProducerId, Record};

pub const LARGEST: usize = 1 << 16;

pub fn run(input: &[u8]) -> bool {
    let mut log = Bytes::copy_from_slice(input);
    while let Ok(Some(batch)) = Batch::take(&mut log) {
        check(&batch);
    }
    matches!(Batch::take(&mut mended(input)), Ok(Some(batch)) if check(&batch))
}

/// The input as one batch with the right length and CRC, which no fuzzer would guess.
fn mended(input: &[u8]) -> Bytes {
    let mut bytes = input.to_vec();
    if bytes.len() >= HEADER {
        bytes[8..12].copy_from_slice(&(input.len() as u32 - 12).to_be_bytes());
        bytes[17..21].copy_from_slice(&crc32c::crc32c(&input[21..]).to_be_bytes());
    }
    bytes.into()
}

/// Returns whether the batch can be read. If so, it must mean the same when it is forwarded, and when it is rebuilt.
pub fn check(batch: &Batch) -> bool {
    let Some(records) = read(batch) else { return false };
    assert_eq!(records.len(), batch.count() as usize);

    let mut forwarded = batch.detached();
    forwarded.stamp(Some((ProducerId { id: 1, epoch: 2 }, 3)));
    let forwarded = Batch::take(&mut forwarded.to_bytes()).unwrap().unwrap();
    assert!(!batch.is_portable() || read(&forwarded).as_ref() == Some(&records));

    if !records.is_empty() {
        let mut builder = Builder::default();
        records.iter().for_each(|(timestamp, body)| builder.push(Record { offset: 0, timestamp: *timestamp, body }));
        assert_eq!(read_up_to(&builder.finish(Codec::None), usize::MAX / 2), Some(records));
    }
    true
}

fn read(batch: &Batch) -> Option<Vec<(i64, Vec<u8>)>> {
    read_up_to(batch, LARGEST)
}

fn read_up_to(batch: &Batch, largest: usize) -> Option<Vec<(i64, Vec<u8>)>> {
    let (mut records, mut next) = (Vec::new(), batch.first_offset());
    let visit = |record: Record<'_>| {
        assert!((next..=batch.last_offset()).contains(&record.offset));
        next = record.offset + 1;
        record.has_key();
        if let Ok(message) = Message::of(record) {
            let mut body = Vec::new();
            message.write(&mut body);
            assert_eq!(Message::of(Record { body: &body, ..record }), Ok(message));
        }
        records.push((record.timestamp, record.body.to_vec()));
        ControlFlow::Continue(())
    };
    batch.read(&mut Codecs::default(), largest, visit).ok().map(|_| records)
}

pub fn seeds() -> Vec<Vec<u8>> {
    // A key and a value; a tombstone with a header; and a value that compresses.
    let bodies: [&[u8]; 3] = [b"\x02k\x02v\0", b"\x02k\x01\x02\x02h\x01", b"\x01\x30abababababababababababab\0"];
    let batch = |codec| {
        let mut builder = Builder::default();
        (1_700_000_000_000..)
            .zip(bodies)
            .for_each(|(timestamp, body)| builder.push(Record { offset: 0, timestamp, body }));
        builder.finish(codec).to_bytes().into()
    };
    Codec::ALL.map(batch).into()
}
