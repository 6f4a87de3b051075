//! Decodes a message without believing the element counts in it. No I/O.
//!
//! kafka-protocol reserves room for as many elements as an array claims, before it finds that they are not there. Five
//! bytes could so ask for hundreds of gigabytes, and Rust aborts when an allocation fails. Every element takes at least
//! one byte, so a count above the bytes that remain is false. The buffer that the decoder reads from enforces that.
//!
//! A false count that is within the remaining bytes cannot be told from the length of a record set. Room is reserved for
//! it, so the bound is the size of one element for each byte that has really arrived.

use std::ops::Range;

use bytes::{Buf, Bytes, TryGetError};
use kafka_protocol::protocol::{Decodable, buf::ByteBuf};

/// A number up to this is never questioned. As a count it reserves little, and it may be a tag or an ordinary field.
const HARMLESS: usize = 1 << 16;
/// The decoder refuses this as a count or a length, before it reserves anything. Only -1 stands for null.
const INVALID_COUNT: i32 = -2;

/// Decodes a message from the start of `bytes`, and advances past it.
pub(crate) fn decode_checked<M: Decodable>(bytes: &mut Bytes, version: i16) -> anyhow::Result<M> {
    let mut checked = CheckedBuffer { bytes: bytes.clone(), has_replaced: false };
    let message = M::decode(&mut checked, version)?;
    if checked.has_replaced {
        // Decoding has succeeded, so each number that was replaced is an ordinary field, and needs its true value.
        return M::decode(bytes, version);
    }
    *bytes = checked.bytes;
    Ok(message)
}

struct CheckedBuffer {
    bytes: Bytes,
    /// Whether the decoder was given [`INVALID_COUNT`] in place of a number.
    has_replaced: bool,
}

impl CheckedBuffer {
    /// The largest number that can be a true count or length. As a varint, each is written plus one.
    fn limit(&self) -> usize {
        self.bytes.len().max(HARMLESS) + 1
    }

    /// The unsigned varint that begins at the next byte, as kafka-protocol would read it.
    fn peek_varint(&self) -> u32 {
        let mut number = 0;
        for (index, byte) in self.bytes.iter().take(5).enumerate() {
            number |= u32::from(byte & 0x7f) << (7 * index);
            if *byte < 0x80 {
                break;
            }
        }
        number
    }
}

impl Buf for CheckedBuffer {
    /// Flexible versions (KIP-482) have counts as varints, which the decoder reads with this method. Its only other use
    /// is for booleans, so a number above the limit is an error.
    fn try_get_u8(&mut self) -> Result<u8, TryGetError> {
        let claimed = self.peek_varint() as usize;
        if claimed > self.limit() {
            return Err(TryGetError { requested: claimed, available: self.bytes.len() });
        }
        self.bytes.try_get_u8()
    }

    /// Older versions have counts as INT32, which cannot be told from other fields here. So a number above the limit is
    /// replaced. If the number is a count, the decoder then fails.
    fn try_get_i32(&mut self) -> Result<i32, TryGetError> {
        let number = self.bytes.try_get_i32()?;
        let limit = i32::try_from(self.limit()).unwrap_or(i32::MAX);
        if number > limit {
            self.has_replaced = true;
            return Ok(INVALID_COUNT);
        }
        Ok(number)
    }

    fn remaining(&self) -> usize {
        self.bytes.remaining()
    }

    fn chunk(&self) -> &[u8] {
        self.bytes.chunk()
    }

    fn advance(&mut self, count: usize) {
        self.bytes.advance(count);
    }

    fn copy_to_bytes(&mut self, length: usize) -> Bytes {
        self.bytes.copy_to_bytes(length)
    }
}

impl ByteBuf for CheckedBuffer {
    fn peek_bytes(&mut self, range: Range<usize>) -> Bytes {
        self.bytes.peek_bytes(range)
    }

    fn get_bytes(&mut self, length: usize) -> Bytes {
        self.bytes.get_bytes(length)
    }
}

#[cfg(test)]
mod tests {
    use kafka_protocol::messages::{
        FetchResponse,
        fetch_response::{FetchableTopicResponse, PartitionData},
    };

    use super::{super::frame::encode, *};

    /// The last version with INT32 counts, and the first with varints.
    const VERSIONS: [i16; 2] = [11, 12];

    fn response(records: usize) -> FetchResponse {
        let partition = PartitionData::default().with_records(Some(vec![0xff; records].into()));
        let topic = FetchableTopicResponse::default().with_partitions(vec![partition]);
        FetchResponse::default().with_session_id(i32::MAX).with_responses(vec![topic])
    }

    #[test]
    fn large_fields_and_true_lengths_are_decoded_as_they_are() {
        for version in VERSIONS {
            let mut bytes = encode(&response(4 * HARMLESS), version).unwrap();

            assert!(decode_checked::<FetchResponse>(&mut bytes, version).unwrap() == response(4 * HARMLESS));
            assert!(bytes.is_empty());
        }
    }

    /// If such a count reached the decoder, the allocation would fail and abort this test's process.
    #[test]
    fn a_huge_count_at_any_position_is_not_reserved() {
        for version in VERSIONS {
            let sound = encode(&response(3), version).unwrap();
            let mut errors = 0;
            for position in 0..sound.len() {
                for count in [&b"\x7f\xff\xff\xff"[..], b"\xff\xff\xff\xff\x0f", b"\xff\xff\xff\xff\xff"] {
                    let mut bytes = [&sound[..position], count, &sound[position..]].concat().into();
                    errors += usize::from(decode_checked::<FetchResponse>(&mut bytes, version).is_err());
                }
            }
            assert!(errors > 0);
        }
    }

    #[test]
    fn the_decoder_is_never_given_a_count_far_above_the_remaining_bytes() {
        let buffer = |bytes: &'static [u8]| CheckedBuffer { bytes: bytes.into(), has_replaced: false };

        assert_eq!(buffer(b"\x7f\xff\xff\xff").try_get_i32(), Ok(INVALID_COUNT));
        assert!(buffer(b"\xff\xff\xff\xff\x0f").try_get_u8().is_err());
    }
}
