//! Record batches (format v2) as bytes: checked, restamped, taken apart and built. No I/O.
//!
//! kafka-protocol's own records would not do, since they lose repeated headers and expand a whole batch at once.

mod aborted;
mod codec;
mod crc;
pub mod legacy;
mod message;
mod records;
#[cfg(test)]
mod tests;

pub use aborted::AbortedTransactions;
use bytes::{Buf, Bytes};
pub use codec::{Codec, Codecs};
pub use message::{Field, Message};
pub use records::{Builder, Record, body, put_varint, varint};

/// The size of a batch's header, which is never compressed.
pub const HEADER: usize = 61;

// Where the header's fields begin.
const BASE_OFFSET: usize = 0;
const LENGTH: usize = 8;
const LEADER_EPOCH: usize = 12;
const MAGIC: usize = 16;
const CRC: usize = 17;
const ATTRIBUTES: usize = 21;
const LAST_DELTA: usize = 23;
const BASE_TIMESTAMP: usize = 27;
const MAX_TIMESTAMP: usize = 35;
const PRODUCER_ID: usize = 43;
const PRODUCER_EPOCH: usize = 51;
const SEQUENCE: usize = 53;
const COUNT: usize = 57;

// The attributes' bits.
const CODEC: i16 = 0b111;
const APPEND_TIME: i16 = 1 << 3;
const TRANSACTIONAL: i16 = 1 << 4;
const CONTROL: i16 = 1 << 5;

/// Why bytes cannot be read as a batch. Each message continues a sentence about the batch.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum BatchError {
    #[error("it is in the old message format v{0}")]
    OldFormat(u8),
    #[error("its magic byte is {0}, which is not that of its format")]
    Magic(u8),
    #[error("its length is wrong")]
    Length,
    /// Never reported, since tiered storage and quotas leave fetches empty too. It is kept for callers that match on it.
    #[error("the broker gives nothing from there on although its log goes on, which a wrong length causes")]
    Withheld,
    #[error("its CRC does not match")]
    Checksum,
    #[error("its header contradicts itself or the log")]
    Header,
    #[error("its records cannot be read: {0}")]
    Records(String),
    #[error("one of its records expands to more than {0} bytes")]
    Expansion(usize),
}

/// An idempotent producer.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct ProducerId {
    pub id: i64,
    pub epoch: i16,
}

/// The sequence number after a batch of `records` that begins at `first`. Sequence numbers wrap from the largest to 0.
pub fn sequence_after(first: i32, records: i64) -> i32 {
    ((i64::from(first) + records) % (1 << 31)) as i32
}

/// A whole batch with a right CRC and a header that makes sense.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Batch {
    /// Kept apart from the payload, so that the header can change while the payload stays in the fetch's buffer.
    header: [u8; HEADER],
    payload: Bytes,
    codec: Codec,
}

impl Batch {
    /// Takes the first batch off the fetched bytes of a log. `None` if the bytes end inside that batch.
    pub fn take(log: &mut Bytes) -> Result<Option<Self>, BatchError> {
        let Some(&magic) = log.get(MAGIC) else { return Ok(None) };
        // The length counts the bytes from the leader epoch on.
        let size = LEADER_EPOCH + usize::try_from(i32::from_be_bytes(field(log, LENGTH))).unwrap_or(0);
        match magic {
            3.. => Err(BatchError::Magic(magic)),
            _ if size > log.len() => Ok(None),
            2 if size < HEADER => Err(BatchError::Length),
            2 => Self::check(log.split_to(size)).map(Some),
            // The CRC does not cover the magic byte.
            _ if size >= HEADER && Self::check(log.slice(..size)).is_ok() => Err(BatchError::Magic(magic)),
            _ => Err(BatchError::OldFormat(magic)),
        }
    }

    /// The base offset of the first batch in `log`, even if that batch is cut off.
    pub fn peek_offset(log: &[u8]) -> Option<i64> {
        log.first_chunk().copied().map(i64::from_be_bytes)
    }

    /// The leader epoch of the first batch in `log`, even if that batch is cut off.
    pub fn peek_leader_epoch(log: &[u8]) -> Option<i32> {
        log.get(LEADER_EPOCH..)?.first_chunk().copied().map(i32::from_be_bytes)
    }

    fn check(bytes: Bytes) -> Result<Self, BatchError> {
        if field(&bytes, CRC) != checksum(&bytes) {
            return Err(BatchError::Checksum);
        }
        let codec = Codec::of(i16::from_be_bytes(field(&bytes, ATTRIBUTES)) & CODEC).ok_or(BatchError::Header)?;
        let batch = Self::split(bytes, codec);
        let is_consistent = (0..i64::MAX / 2).contains(&batch.first_offset())
            && batch.last_offset() >= batch.first_offset()
            && (0..=batch.last_offset() - batch.first_offset() + 1).contains(&i64::from(batch.count()));
        if is_consistent { Ok(batch) } else { Err(BatchError::Header) }
    }

    fn split(mut bytes: Bytes, codec: Codec) -> Self {
        let header = field(&bytes, 0);
        bytes.advance(HEADER);
        Self { header, payload: bytes, codec }
    }

    /// The same batch in memory of its own, so that keeping it does not keep the whole fetch.
    pub fn detached(&self) -> Self {
        Self { payload: Bytes::copy_from_slice(&self.payload), ..*self }
    }

    pub fn header(&self) -> &[u8; HEADER] {
        &self.header
    }

    pub fn payload(&self) -> &Bytes {
        &self.payload
    }

    /// A copy of the whole batch.
    pub fn to_bytes(&self) -> Bytes {
        [&self.header[..], &self.payload].concat().into()
    }

    pub fn size(&self) -> usize {
        HEADER + self.payload.len()
    }

    pub fn codec(&self) -> Codec {
        self.codec
    }

    pub fn first_offset(&self) -> i64 {
        i64::from_be_bytes(field(&self.header, BASE_OFFSET))
    }

    /// Compaction keeps a batch's range of offsets, so there may be no record at this offset.
    pub fn last_offset(&self) -> i64 {
        self.first_offset() + i64::from(i32::from_be_bytes(field(&self.header, LAST_DELTA)))
    }

    pub fn count(&self) -> i32 {
        i32::from_be_bytes(field(&self.header, COUNT))
    }

    pub fn leader_epoch(&self) -> Option<i32> {
        Some(i32::from_be_bytes(field(&self.header, LEADER_EPOCH))).filter(|epoch| *epoch >= 0)
    }

    /// Roughly the first record's timestamp. After compaction, the base timestamp can be a later delete horizon (KIP-534).
    pub fn first_timestamp(&self) -> i64 {
        self.base_timestamp().min(self.max_timestamp())
    }

    pub fn max_timestamp(&self) -> i64 {
        i64::from_be_bytes(field(&self.header, MAX_TIMESTAMP))
    }

    /// The producer whose transaction this batch is in, or ends.
    pub fn transaction(&self) -> Option<i64> {
        self.has(TRANSACTIONAL).then(|| i64::from_be_bytes(field(&self.header, PRODUCER_ID)))
    }

    /// The ID of the batch's producer, if that is idempotent.
    pub fn producer(&self) -> Option<i64> {
        Some(i64::from_be_bytes(field(&self.header, PRODUCER_ID))).filter(|id| *id >= 0)
    }

    /// The batch's producer and the sequence number of its first offset, if that producer is idempotent.
    pub fn producer_and_sequence(&self) -> Option<(ProducerId, i32)> {
        let epoch = i16::from_be_bytes(field(&self.header, PRODUCER_EPOCH));
        Some((ProducerId { id: self.producer()?, epoch }, i32::from_be_bytes(field(&self.header, SEQUENCE))))
    }

    /// Whether compaction has removed some of the batch's records, so that it has fewer records than offsets.
    pub fn has_holes(&self) -> bool {
        i64::from(self.count()) <= self.last_offset() - self.first_offset()
    }

    /// Whether the two batches have the same bytes for their records, and the same timestamps under them. Batches for which
    /// this is false may still hold equal records, in another codec.
    pub fn has_same_payload(&self, other: &Self) -> bool {
        self.codec == other.codec
            && self.count() == other.count()
            && self.base_timestamp() == other.base_timestamp()
            && self.payload == other.payload
    }

    /// Whether this is a control batch, which no consumer sees.
    pub fn is_marker(&self) -> bool {
        self.has(CONTROL)
    }

    /// Whether this is a control batch that ends a transaction. Redpanda has others, which begin one.
    ///
    /// A control record's key is its version and its type, of two bytes each. An abort has type 0, and a commit type 1.
    /// A marker that compaction has emptied has no record.
    pub fn ends_transaction(&self) -> bool {
        let control_type = || {
            let mut record = &self.payload[..];
            let _length = varint(&mut record).ok()?;
            // The attributes take one byte.
            let mut record = record.get(1..)?;
            let _timestamp_delta = varint(&mut record);
            let _offset_delta = varint(&mut record);
            let _key_length = varint(&mut record);
            record.get(2..)?.first_chunk().copied().map(i16::from_be_bytes)
        };
        self.is_marker() && control_type().is_none_or(|kind| matches!(kind, 0 | 1))
    }

    /// Whether a broker would store the same records from this payload. A broker refuses offset gaps, and would replace append
    /// times with the producer's timestamps that lie under them.
    pub fn is_forwardable(&self) -> bool {
        !self.has(APPEND_TIME) && i64::from(self.count()) == self.last_offset() - self.first_offset() + 1
    }

    /// Makes the header that of a new batch from this producer and sequence number, or from no idempotent producer.
    /// Of the attributes only the codec stays: a delete horizon would have the target drop tombstones early.
    pub fn stamp(&mut self, sender: Option<(ProducerId, i32)>) {
        let (producer, sequence) = sender.unwrap_or((ProducerId { id: -1, epoch: -1 }, -1));
        self.restamp(producer, sequence, 0);
    }

    /// Stamps the batch as one in the producer's open transaction.
    pub fn stamp_in_transaction(&mut self, producer: ProducerId, sequence: i32) {
        self.restamp(producer, sequence, TRANSACTIONAL);
    }

    fn restamp(&mut self, producer: ProducerId, sequence: i32, attributes: i16) {
        let old = self.header;
        let header = &mut self.header;
        set(header, BASE_OFFSET, 0i64.to_be_bytes());
        set(header, LEADER_EPOCH, (-1i32).to_be_bytes());
        set(header, ATTRIBUTES, (self.codec as i16 | attributes).to_be_bytes());
        set(header, PRODUCER_ID, producer.id.to_be_bytes());
        set(header, PRODUCER_EPOCH, producer.epoch.to_be_bytes());
        set(header, SEQUENCE, sequence.to_be_bytes());
        let old_crc = u32::from_be_bytes(field(&old, CRC));
        let crc = crc::amend(old_crc, &old[ATTRIBUTES..], &header[ATTRIBUTES..], self.payload.len());
        set(header, CRC, crc.to_be_bytes());
    }

    fn base_timestamp(&self) -> i64 {
        i64::from_be_bytes(field(&self.header, BASE_TIMESTAMP))
    }

    fn has(&self, attribute: i16) -> bool {
        i16::from_be_bytes(field(&self.header, ATTRIBUTES)) & attribute != 0
    }
}

fn field<const N: usize>(batch: &[u8], at: usize) -> [u8; N] {
    std::array::from_fn(|index| batch[at + index])
}

fn set<const N: usize>(batch: &mut [u8], at: usize, value: [u8; N]) {
    batch[at..at + N].copy_from_slice(&value);
}

fn checksum(batch: &[u8]) -> [u8; 4] {
    crc::of(&batch[ATTRIBUTES..]).to_be_bytes()
}

/// Writes the CRC of a whole batch into its header.
fn seal(batch: &mut [u8]) {
    let crc = checksum(batch);
    set(batch, CRC, crc);
}
