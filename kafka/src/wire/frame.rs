//! Requests and responses as frames: a length, a header and a message. It does I/O on the stream that it is given.

use std::{
    io::{self, IoSlice},
    time::Duration,
};

use bytes::{Buf, BufMut, Bytes, BytesMut};
use kafka_protocol::{
    messages::{RequestHeader, ResponseHeader},
    protocol::{Encodable, HeaderVersion, Request},
};
use tokio::{
    io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt},
    time::timeout,
};

use super::counts::decode_checked;

/// A response gets no more memory than this ahead of the bytes that have come, whatever its length claims.
const MAX_RESERVE_BYTES: usize = 8 << 20;

pub fn encode(message: &impl Encodable, version: i16) -> io::Result<Bytes> {
    let mut bytes = BytesMut::new();
    message.encode(&mut bytes, version).map_err(io::Error::other)?;
    Ok(bytes.freeze())
}

/// Puts the length and the header before a request's parts.
pub fn frame<R: Request>(header: RequestHeader, mut parts: Vec<Bytes>, version: i16) -> io::Result<Vec<Bytes>> {
    let header =
        encode(&header.with_request_api_key(R::KEY).with_request_api_version(version), R::header_version(version))?;
    let length = i32::try_from(header.len() + parts.iter().map(Bytes::len).sum::<usize>()).map_err(io::Error::other)?;
    parts.insert(0, [&length.to_be_bytes(), &header[..]].concat().into());
    Ok(parts)
}

pub async fn write_frame(writer: &mut (impl AsyncWrite + Unpin), parts: Vec<Bytes>) -> io::Result<()> {
    let mut slices: Vec<IoSlice<'_>> = parts.iter().map(|part| IoSlice::new(part)).collect();
    let mut unwritten = &mut slices[..];
    while !unwritten.is_empty() {
        match writer.write_vectored(unwritten).await? {
            0 => return Err(io::ErrorKind::WriteZero.into()),
            written => IoSlice::advance_slices(&mut unwritten, written),
        }
    }
    writer.flush().await
}

pub fn decode<R: Request>(frame: Bytes, version: i16) -> io::Result<R::Response> {
    decode_checked(&mut response_body::<R>(frame, version)?, version).map_err(io::Error::other)
}

/// What follows a response's header.
pub fn response_body<R: Request>(mut frame: Bytes, version: i16) -> io::Result<Bytes> {
    decode_checked::<ResponseHeader>(&mut frame, R::Response::header_version(version)).map_err(io::Error::other)?;
    Ok(frame)
}

/// Reads one response, into memory that nothing else shares. The broker may pause for `max_silence` at any point.
pub async fn read_frame(
    reader: &mut (impl AsyncRead + Unpin),
    correlation_id: i32,
    max_silence: Duration,
    max_bytes: usize,
) -> io::Result<Bytes> {
    // The length, and the correlation ID with which the header begins.
    let mut start = [0; 8];
    within(max_silence, reader.read_exact(&mut start)).await?;
    let length = (&start[..4]).get_u32() as usize;
    if length < 4 || start[4..] != correlation_id.to_be_bytes() {
        return Err(io::Error::other("its answer is not Kafka's protocol"));
    }
    if length > max_bytes {
        return Err(io::Error::other(format!("its answer is longer than {} KiB", max_bytes >> 10)));
    }
    let mut buffer = Vec::with_capacity(length.min(MAX_RESERVE_BYTES));
    buffer.extend_from_slice(&start[4..]);
    while buffer.len() < length {
        let missing = length - buffer.len();
        if buffer.len() == buffer.capacity() {
            buffer.reserve_exact(missing.min(MAX_RESERVE_BYTES));
        }
        if within(max_silence, reader.read_buf(&mut (&mut buffer).limit(missing))).await? == 0 {
            return Err(io::ErrorKind::UnexpectedEof.into());
        }
    }
    Ok(buffer.into())
}

async fn within<T>(limit: Duration, work: impl Future<Output = io::Result<T>>) -> io::Result<T> {
    timeout(limit, work).await?
}

#[cfg(test)]
mod tests {
    use std::{
        pin::Pin,
        task::{Context, Poll},
    };

    use tokio::io::ReadBuf;

    use super::*;

    #[test]
    fn an_answer_with_a_count_that_lies_is_an_error() {
        let answer = Bytes::from_static(b"\0\0\0\x07\0\0\0\0\0\0\0\0\0\0\0\xff\xff\xff\xff\x0f");
        assert!(decode::<kafka_protocol::messages::FetchRequest>(answer, 12).is_err());
    }

    /// Gives its bytes, and notes the most room that it was offered.
    struct Watched(&'static [u8], usize);

    impl AsyncRead for Watched {
        fn poll_read(
            mut self: Pin<&mut Self>,
            context: &mut Context<'_>,
            into: &mut ReadBuf<'_>,
        ) -> Poll<io::Result<()>> {
            self.1 = self.1.max(into.remaining());
            Pin::new(&mut self.0).poll_read(context, into)
        }
    }

    #[tokio::test]
    async fn an_answer_in_another_protocol_or_with_a_length_that_lies_is_an_error() {
        for bytes in [&b"HTTP/1.1 400 Bad Request"[..], b"\xff\xff\xff\xff\0\0\0\x07", b"\0\0\0\0\0\0\0\x07"] {
            let mut answer = Watched(bytes, 0);
            assert!(read_frame(&mut answer, 7, Duration::from_secs(60), usize::MAX).await.is_err());
            assert!(answer.1 <= MAX_RESERVE_BYTES);
        }
    }

    #[tokio::test]
    async fn an_answer_that_is_longer_than_the_limit_is_not_read() {
        let read =
            async |limit| read_frame(&mut &b"\0\0\0\x05\0\0\0\x07!"[..], 7, Duration::from_secs(60), limit).await;
        assert_eq!([read(5).await.is_ok(), read(4).await.is_ok()], [true, false]);
    }
}
