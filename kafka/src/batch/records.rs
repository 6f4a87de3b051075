//! Reads the records inside a batch, and builds batches from records. Key, value and headers stay encoded. No I/O.

use std::{
    io::{self, BufRead, Read},
    ops::ControlFlow,
};

use super::*;

/// The most memory that a builder keeps between batches.
const KEPT_BYTES: usize = 4 << 20;
/// The fastest level of gzip and of zstd. lz4 is as fast at this one as at its default.
const FASTEST_LEVEL: u32 = 1;
/// The most that a record's length, attributes, timestamp delta and offset delta take.
const MAX_RECORD_OVERHEAD: usize = 21;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Record<'a> {
    pub offset: i64,
    /// The timestamp that a consumer sees, which with LogAppendTime is the batch's.
    pub timestamp: i64,
    /// Key, value and headers, encoded.
    pub body: &'a [u8],
}

impl Record<'_> {
    pub fn has_key(&self) -> bool {
        let mut body = self.body;
        varint(&mut body).is_ok_and(|length| length >= 0)
    }

    /// The most that the record takes in a batch, before compression.
    pub fn size(&self) -> usize {
        self.body.len() + MAX_RECORD_OVERHEAD
    }
}

/// The body of a record without headers.
pub fn body(key: Option<&[u8]>, value: Option<&[u8]>) -> Vec<u8> {
    let mut body = Vec::new();
    put_field(&mut body, key);
    put_field(&mut body, value);
    put_varint(&mut body, 0);
    body
}

pub(super) fn put_field(out: &mut Vec<u8>, bytes: Option<&[u8]>) {
    put_varint(out, bytes.map_or(-1, |bytes| bytes.len() as i64));
    out.extend_from_slice(bytes.unwrap_or_default());
}

impl From<io::Error> for BatchError {
    fn from(error: io::Error) -> Self {
        Self::Records(error.to_string())
    }
}

impl Batch {
    /// Calls `visit` with each record until it returns `Break`. One record at a time is decompressed, and a record of more
    /// than `largest` bytes is an error.
    pub fn read(
        &self,
        codecs: &mut Codecs,
        largest: usize,
        mut visit: impl FnMut(Record<'_>) -> ControlFlow<()>,
    ) -> Result<ControlFlow<()>, BatchError> {
        let mut stream = codecs.decompress(self.codec, &self.payload)?;
        // Holds a record that does not lie whole in the decompressor's buffer.
        let mut assembled = Vec::new();
        let mut earliest = self.first_offset();
        let mut show = |bytes: &[u8]| {
            let record = self.parse(bytes)?;
            if !(earliest..=self.last_offset()).contains(&record.offset) {
                return Err(BatchError::Records("their offsets are out of order".into()));
            }
            earliest = record.offset + 1;
            Ok(visit(record))
        };
        for _ in 0..self.count() {
            let length = usize::try_from(varint(&mut stream)?).map_err(io::Error::other)?;
            let flow = if let Some(whole) = stream.fill_buf()?.get(..length) {
                let flow = show(whole)?;
                stream.consume(length);
                flow
            } else {
                // The buffer grows with the bytes that come, and not with what the length claims.
                assembled.clear();
                match (&mut stream).take(length.min(largest + 1) as u64).read_to_end(&mut assembled)? {
                    read if read > largest => return Err(BatchError::Expansion(largest)),
                    read if read < length => return Err(io::Error::from(io::ErrorKind::UnexpectedEof).into()),
                    _ => show(&assembled)?,
                }
            };
            if flow.is_break() {
                return Ok(flow);
            }
        }
        if !stream.fill_buf()?.is_empty() {
            return Err(BatchError::Records("there are more than the header counts".into()));
        }
        Ok(ControlFlow::Continue(()))
    }

    fn parse<'a>(&self, mut bytes: &'a [u8]) -> io::Result<Record<'a>> {
        let _attributes = byte(&mut bytes)?;
        let created = self.base_timestamp().wrapping_add(varint(&mut bytes)?);
        let offset = self.first_offset().saturating_add(varint(&mut bytes)?);
        Ok(Record {
            offset,
            timestamp: if self.has(APPEND_TIME) { self.max_timestamp() } else { created },
            body: bytes,
        })
    }
}

/// Builds one batch after another.
#[derive(Default)]
pub struct Builder {
    /// The encoded records, before compression.
    plain: Vec<u8>,
    count: i32,
    last_delta: i32,
    base_timestamp: i64,
    max_timestamp: i64,
    codecs: Codecs,
}

impl Builder {
    /// A builder that compresses at this level, or else at each codec's default.
    pub fn at_level(level: Option<u32>) -> Self {
        let mut builder = Self::default();
        builder.codecs.level = level;
        builder
    }

    pub fn count(&self) -> usize {
        self.count as usize
    }

    /// The records' size before compression.
    pub fn size(&self) -> usize {
        self.plain.len()
    }

    /// Adds a record, at the batch's next offset.
    pub fn push(&mut self, record: Record<'_>) {
        self.push_at(record, self.count);
    }

    /// Adds a record, this far after the batch's first offset.
    pub(super) fn push_at(&mut self, record: Record<'_>, delta: i32) {
        self.last_delta = delta;
        if self.count == 0 {
            self.base_timestamp = record.timestamp;
            self.max_timestamp = record.timestamp;
        }
        self.max_timestamp = self.max_timestamp.max(record.timestamp);
        let timestamp_delta = record.timestamp.wrapping_sub(self.base_timestamp);
        let length = 1 + varint_size(timestamp_delta) + varint_size(delta.into()) + record.body.len();
        put_varint(&mut self.plain, length as i64);
        // A record's attributes are unused.
        self.plain.push(0);
        put_varint(&mut self.plain, timestamp_delta);
        put_varint(&mut self.plain, delta.into());
        self.plain.extend_from_slice(record.body);
        self.count += 1;
    }

    /// Like [`Self::finish`], at the codec's fastest level unless the builder has one of its own.
    #[doc(hidden)]
    pub fn finish_quickly(&mut self, codec: Codec) -> Batch {
        let level = self.codecs.level;
        self.codecs.level = level.or(Some(FASTEST_LEVEL));
        let batch = self.finish(codec);
        self.codecs.level = level;
        batch
    }

    /// Makes a batch of the records that were pushed, of which there must be at least one. Stamp it before sending it.
    pub fn finish(&mut self, codec: Codec) -> Batch {
        let mut bytes = vec![0; HEADER];
        self.codecs.compress(codec, &self.plain, &mut bytes).expect("compressing in memory cannot fail");
        bytes.shrink_to_fit();
        let length = (bytes.len() - LEADER_EPOCH) as i32;
        set(&mut bytes, LENGTH, length.to_be_bytes());
        set(&mut bytes, MAGIC, [2]);
        set(&mut bytes, ATTRIBUTES, (codec as i16).to_be_bytes());
        set(&mut bytes, LAST_DELTA, self.last_delta.to_be_bytes());
        set(&mut bytes, BASE_TIMESTAMP, self.base_timestamp.to_be_bytes());
        set(&mut bytes, MAX_TIMESTAMP, self.max_timestamp.to_be_bytes());
        set(&mut bytes, COUNT, self.count.to_be_bytes());
        seal(&mut bytes);
        self.plain.clear();
        self.plain.shrink_to(KEPT_BYTES);
        self.count = 0;
        Batch::split(bytes.into(), codec)
    }
}

fn byte(from: &mut impl BufRead) -> io::Result<u8> {
    let byte = *from.fill_buf()?.first().ok_or(io::ErrorKind::UnexpectedEof)?;
    from.consume(1);
    Ok(byte)
}

/// Reads a zigzag varint, as Kafka and Avro write them.
pub fn varint(from: &mut impl BufRead) -> io::Result<i64> {
    let mut zigzag = 0;
    for shift in (0..64).step_by(7) {
        let byte = byte(from)?;
        zigzag |= u64::from(byte & 0x7f) << shift;
        if byte < 0x80 {
            return Ok((zigzag >> 1) as i64 ^ -((zigzag & 1) as i64));
        }
    }
    Err(io::Error::other("a number has no end"))
}

fn zigzag(number: i64) -> u64 {
    ((number << 1) ^ (number >> 63)) as u64
}

fn varint_size(number: i64) -> usize {
    (zigzag(number) | 1).ilog2() as usize / 7 + 1
}

pub fn put_varint(out: &mut Vec<u8>, number: i64) {
    let mut rest = zigzag(number);
    while rest >= 0x80 {
        out.push(rest as u8 | 0x80);
        rest >>= 7;
    }
    out.push(rest as u8);
}
