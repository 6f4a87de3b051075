//! The field types of DescribeConfigs, DescribeAcls and CreateAcls in version 0. No I/O.
//!
//! Kafka 4.0 removed that version (KIP-896), so kafka-protocol lacks it. It is the only version of DescribeConfigs before
//! Kafka 1.1, and of the ACL requests before Kafka 2.0.

use std::io;

use anyhow::{Context, Result, ensure};
use bytes::{Buf, BufMut, Bytes, BytesMut};
use kafka_protocol::protocol::StrBytes;

use super::super::call::{Call, Encoder, encoded_whole};

/// The length of a null string or a null array.
pub const NULL: i16 = -1;

/// The encoder that writes version 0 with `encode_version_0`, and leaves later versions to kafka-protocol.
pub fn encoder<C: Call>(request: C, encode_version_0: fn(&C, &mut BytesMut) -> Result<()>) -> Encoder {
    Box::new(move |version| {
        if version > 0 {
            return encoded_whole(request)(version);
        }
        let mut out = BytesMut::new();
        encode_version_0(&request, &mut out).map_err(io::Error::other)?;
        Ok(vec![out.freeze()])
    })
}

pub fn put_string(out: &mut BytesMut, text: &str) -> Result<()> {
    out.put_i16(text.len().try_into().context("a string is too long")?);
    out.put_slice(text.as_bytes());
    Ok(())
}

pub fn get_nullable_string(body: &mut Bytes) -> Result<Option<StrBytes>> {
    let length = body.try_get_i16()?;
    if length == NULL {
        return Ok(None);
    }
    let length = usize::try_from(length)?;
    ensure!(length <= body.len(), "it ends inside a string");
    Ok(Some(StrBytes::from_utf8(body.split_to(length))?))
}

pub fn get_string(body: &mut Bytes) -> Result<StrBytes> {
    get_nullable_string(body)?.context("a string is null")
}

/// The array grows with the elements that are really there, whatever its count claims. A null array counts as empty.
pub fn get_array<T>(body: &mut Bytes, get_element: fn(&mut Bytes) -> Result<T>) -> Result<Vec<T>> {
    let mut elements = Vec::new();
    for _ in 0..body.try_get_i32()? {
        elements.push(get_element(body)?);
    }
    Ok(elements)
}

/// Decodes a response that must fill `bytes`, and checks that no shorter part of them passes for one.
#[cfg(test)]
pub fn decode_whole<C: Call>(bytes: &'static [u8]) -> C::Response {
    for length in 0..bytes.len() {
        assert!(C::decode_version_0(&mut Bytes::from(&bytes[..length])).is_err(), "{length}");
    }
    let mut body = Bytes::from(bytes);
    let response = C::decode_version_0(&mut body).unwrap();
    assert!(body.is_empty());
    response
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_count_that_lies_is_an_error() {
        assert!(get_array(&mut Bytes::from_static(b"\x7f\xff\xff\xff\0\x01a"), get_string).is_err());
    }
}
