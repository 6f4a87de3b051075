//! Messages in the old formats v0 and v1, as a fetch returns them.

use std::io::Write;

use bytes::Bytes;
use flate2::{Compression, Crc, write::GzEncoder};
use kampa_kafka::batch::{Batch, Codec, legacy};

use crate::batches::{self, LARGEST};

const LZ4_HEADER: &[u8] = b"\x04\x22\x4d\x18\x60\x40\x82";

pub fn run(input: &[u8]) -> bool {
    // A fuzzer could not get right the CRCs inside a compressed message, so the input is tried there too.
    let log = mended(input);
    [0, 1]
        .map(|magic| message(1000, magic, Codec::Gzip, &gzip(&log)))
        .into_iter()
        .for_each(|wrapped| _ = read(wrapped));
    read(input.into());
    read(log)
}

fn read(log: Vec<u8>) -> bool {
    let mut log = Bytes::from(log);
    loop {
        let before = log.len();
        let Ok(Some(batch)) = legacy::take(&mut log, LARGEST) else { return log.is_empty() };
        assert!(log.len() < before);
        assert_eq!(Batch::take(&mut batch.to_bytes()).as_ref(), Ok(&Some(batch.clone())));
        assert!(batches::check(&batch) || before > LARGEST);
    }
}

/// The input with a right CRC in each whole message.
fn mended(input: &[u8]) -> Vec<u8> {
    let (mut log, mut at) = (input.to_vec(), 0);
    while let Some(size) = log.get(at + 8..).and_then(<[u8]>::first_chunk).copied().map(u32::from_be_bytes)
        && let Some((stated, covered)) = log[at + 12..].get_mut(..size as usize).and_then(<[u8]>::split_first_chunk_mut)
    {
        let mut crc = Crc::new();
        crc.update(covered);
        *stated = crc.sum().to_be_bytes();
        at += 12 + size as usize;
    }
    log
}

fn message(offset: i64, magic: u8, codec: Codec, value: &[u8]) -> Vec<u8> {
    let timestamp = &1_700_000_000_000i64.to_be_bytes()[..usize::from(magic) * 8];
    let (no_key, length) = ([0xff; 4], (value.len() as u32).to_be_bytes());
    let fields = [&[0, 0, 0, 0, magic, codec as u8], timestamp, &no_key, &length, value].concat();
    mended(&[&offset.to_be_bytes()[..], &(fields.len() as u32).to_be_bytes(), &fields].concat())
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
