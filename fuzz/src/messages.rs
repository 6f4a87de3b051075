//! Fuzzes the reader of the old message formats v0 and v1, with bytes as a Fetch response holds them.

use std::io::Write;

use bytes::Bytes;
use flate2::{Compression, Crc, write::GzEncoder};
use kampa_kafka::batch::{Batch, Codec, legacy};

use crate::batches::{self, MAX_DECOMPRESSED_BYTES};

/// The magic number and the descriptor of an LZ4 frame.
const LZ4_HEADER: &[u8] = b"\x04\x22\x4d\x18\x60\x40\x82";

pub fn run(input: &[u8]) -> bool {
    // A fuzzer cannot produce a valid compressed wrapper around valid CRCs, so the input is also tried inside one.
    let log = with_valid_crcs(input);
    for magic in [0, 1] {
        read(message(1000, magic, Codec::Gzip, &gzip(&log)));
    }
    read(input.into());
    read(log)
}

/// Converts the messages to v2 batches, each of which must be valid. Returns whether all of `log` was consumed.
fn read(log: Vec<u8>) -> bool {
    let mut log = Bytes::from(log);
    loop {
        let before = log.len();
        let Ok(Some(batch)) = legacy::take(&mut log, MAX_DECOMPRESSED_BYTES) else { return log.is_empty() };
        assert!(log.len() < before);
        assert_eq!(Batch::take(&mut batch.to_bytes()).as_ref(), Ok(&Some(batch.clone())));
        assert!(batches::check(&batch) || before > MAX_DECOMPRESSED_BYTES);
    }
}

/// The input with a correct CRC in each complete message. A message is an offset of 8 bytes, a size of 4, and then the
/// CRC and the bytes that it covers.
fn with_valid_crcs(input: &[u8]) -> Vec<u8> {
    let mut log = input.to_vec();
    let mut start = 0;
    while let Some(size) = log.get(start + 8..).and_then(<[u8]>::first_chunk).copied().map(u32::from_be_bytes)
        && let Some((stated, covered)) =
            log[start + 12..].get_mut(..size as usize).and_then(<[u8]>::split_first_chunk_mut)
    {
        let mut crc = Crc::new();
        crc.update(covered);
        *stated = crc.sum().to_be_bytes();
        start += 12 + size as usize;
    }
    log
}

fn message(offset: i64, magic: u8, codec: Codec, value: &[u8]) -> Vec<u8> {
    // Format v0 has no timestamp.
    let timestamp: &[u8] = if magic == 0 { &[] } else { &1_700_000_000_000i64.to_be_bytes() };
    let no_key = [0xff; 4];
    let length = (value.len() as u32).to_be_bytes();
    let fields = [&[0, 0, 0, 0, magic, codec as u8], timestamp, &no_key, &length, value].concat();
    with_valid_crcs(&[&offset.to_be_bytes()[..], &(fields.len() as u32).to_be_bytes(), &fields].concat())
}

fn gzip(plain: &[u8]) -> Vec<u8> {
    let mut writer = GzEncoder::new(Vec::new(), Compression::none());
    writer.write_all(plain).unwrap();
    writer.finish().unwrap()
}

pub fn seeds() -> Vec<Vec<u8>> {
    let of_format = |magic| {
        let plain = [0, 1, 5].map(|offset| message(offset, magic, Codec::None, b"value")).concat();
        // One bare block of snappy, and one LZ4 frame, each of a single literal.
        let size = plain.len() as u8;
        let snappy = [&[size, 60 << 2, size - 1], &plain[..]].concat();
        let lz4 = [LZ4_HEADER, &[size, 0, 0, 0x80], &plain, &[0; 4]].concat();
        let compressed = [(Codec::Gzip, gzip(&plain)), (Codec::Snappy, snappy), (Codec::Lz4, lz4)];
        compressed.map(|(codec, value)| message(5, magic, codec, &value)).into_iter().chain([plain])
    };
    [0, 1].into_iter().flat_map(of_format).collect()
}
