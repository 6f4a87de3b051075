//! The message formats v0 and v1, which a log from before Kafka 0.11 may still have. They are turned into batches.
//! No I/O.

use std::io::Read;

use bytes::{Buf, Bytes};

use super::{BASE_OFFSET, Batch, BatchError, Builder, Codec, Codecs, LEADER_EPOCH, MAGIC, Record, records::body, set};

/// Messages are gathered into one batch until they have this many bytes.
const BATCH_BYTES: usize = 256 << 10;

#[derive(Clone, Copy)]
struct Message<'a> {
    offset: i64,
    magic: u8,
    attributes: u8,
    timestamp: i64,
    key: Option<&'a [u8]>,
    value: Option<&'a [u8]>,
}

/// Takes some messages off the fetched bytes of a log, as one batch with their offsets. `None` if the bytes end
/// inside the first message. A compressed set of messages may expand to `largest` bytes.
pub fn take(log: &mut Bytes, largest: usize) -> Result<Option<Batch>, BatchError> {
    let mut gathered = Gathered::default();
    while gathered.builder.size() < BATCH_BYTES && log.get(MAGIC).is_some_and(|magic| *magic < 2) {
        let mut rest = &log[..];
        match Message::take(&mut rest).and_then(|next| next.map(|message| gathered.add(message, largest)).transpose()) {
            Ok(Some(())) => log.advance(log.len() - rest.len()),
            Err(error) if gathered.offsets.is_none() => return Err(error),
            // The message that is cut off or damaged comes first in the next call.
            _ => break,
        }
    }
    Ok(gathered.offsets.map(|(first, _)| {
        let mut batch = gathered.builder.finish(if gathered.compressed { Codec::Lz4 } else { Codec::None });
        set(&mut batch.header, BASE_OFFSET, first.to_be_bytes());
        set(&mut batch.header, LEADER_EPOCH, (-1i32).to_be_bytes());
        batch
    }))
}

#[derive(Default)]
struct Gathered {
    builder: Builder,
    /// The first and the last offset.
    offsets: Option<(i64, i64)>,
    compressed: bool,
}

impl Gathered {
    /// Adds all that a message holds, or nothing.
    fn add(&mut self, outer: Message<'_>, largest: usize) -> Result<(), BatchError> {
        let expanded = outer.decompress(largest)?;
        let messages = expanded.as_deref().map_or_else(|| Ok(vec![outer]), |inner| outer.inner_messages(inner))?;
        let mut offsets = self.offsets;
        for Message { offset, .. } in &messages {
            let (first, last) = offsets.unwrap_or((*offset, -1));
            if !(last + 1..i64::MAX / 2).contains(offset) || offset - first >= i32::MAX.into() {
                return Err(BatchError::Header);
            }
            offsets = Some((first, *offset));
        }
        self.offsets = offsets;
        self.compressed |= expanded.is_some();
        let first = offsets.map_or(0, |(first, _)| first);
        for Message { offset, timestamp, key, value, .. } in messages {
            self.builder.push_at(Record { offset, timestamp, body: &body(key, value) }, (offset - first) as i32);
        }
        Ok(())
    }
}

impl<'a> Message<'a> {
    fn take(log: &mut &'a [u8]) -> Result<Option<Self>, BatchError> {
        let Ok(offset) = log.try_get_i64() else { return Ok(None) };
        let Ok(size) = log.try_get_i32() else { return Ok(None) };
        let Some(mut rest) = log.split_off(..usize::try_from(size).map_err(|_| BatchError::Length)?) else {
            return Ok(None);
        };
        let stated = rest.try_get_u32().map_err(|_| BatchError::Length)?;
        let mut crc = flate2::Crc::new();
        crc.update(rest);
        if crc.sum() != stated {
            return Err(BatchError::Checksum);
        }
        let mut read = || {
            let magic = rest.try_get_u8().ok()?;
            let attributes = rest.try_get_u8().ok()?;
            let timestamp = if magic == 0 { -1 } else { rest.try_get_i64().ok()? };
            let mut field = || match usize::try_from(rest.try_get_i32().ok()?) {
                Ok(length) => rest.split_off(..length).map(Some),
                Err(_) => Some(None),
            };
            Some(Self { offset, magic, attributes, timestamp, key: field()?, value: field()? })
        };
        read().map(Some).ok_or(BatchError::Length)
    }

    fn codec(&self) -> Option<Codec> {
        Codec::of(i16::from(self.attributes) & super::CODEC)
    }

    /// The messages inside this one, if it is compressed.
    fn decompress(&self, largest: usize) -> Result<Option<Vec<u8>>, BatchError> {
        let codec = self.codec().ok_or(BatchError::Header)?;
        if codec == Codec::None {
            return Ok(None);
        }
        let mut payload = self.value.unwrap_or_default().to_vec();
        let mut expanded = Vec::new();
        if codec == Codec::Lz4 && self.magic == 0 {
            repair_lz4_header(&mut payload);
        }
        Codecs::default().decompress(codec, &payload)?.take(largest as u64 + 1).read_to_end(&mut expanded)?;
        if expanded.len() > largest { Err(BatchError::Expansion(largest)) } else { Ok(Some(expanded)) }
    }

    /// Parses the decompressed messages of this wrapper, and gives them their absolute offsets and timestamps.
    fn inner_messages<'b>(&self, mut inner: &'b [u8]) -> Result<Vec<Message<'b>>, BatchError> {
        let mut messages = Vec::new();
        while !inner.is_empty() {
            messages.push(
                Message::take(&mut inner)?
                    .filter(|message| message.codec() == Some(Codec::None))
                    .ok_or(BatchError::Length)?,
            );
        }
        // The outer message has the last one's offset. In v1 the inner offsets are relative (KIP-31).
        let last = messages.last().ok_or(BatchError::Length)?.offset;
        let shift = if self.magic == 0 { 0 } else { self.offset.saturating_sub(last) };
        let append_time = self.magic > 0 && i16::from(self.attributes) & super::APPEND_TIME != 0;
        for message in &mut messages {
            message.offset = message.offset.saturating_add(shift);
            if append_time {
                message.timestamp = self.timestamp;
            }
        }
        Ok(messages)
    }
}

/// In v0, Kafka took the checksum of an LZ4 frame's header over the wrong bytes (KIP-57).
fn repair_lz4_header(frame: &mut [u8]) {
    const HAS_SIZE: u8 = 1 << 3;
    let at = if frame.get(4).is_some_and(|flags| flags & HAS_SIZE != 0) { 14 } else { 6 };
    if frame.len() > at {
        frame[at] = (twox_hash::XxHash32::oneshot(0, &frame[4..at]) >> 8) as u8;
    }
}
