//! Kafka's compression codecs. Reading is streamed, as far as each codec allows. No I/O.

use std::io::{self, BufRead, BufReader, Read, Write};

use lz4::{BlockMode, BlockSize, ContentChecksum, EncoderBuilder, liblz4::BlockChecksum};
use zstd::zstd_safe::{CCtx, DCtx, ResetDirective};

/// Java's clients frame snappy in blocks behind this header. Others write one bare block.
const SNAPPY_FRAMING: &[u8; 16] = b"\x82SNAPPY\0\0\0\0\x01\0\0\0\x01";
const SNAPPY_BLOCK: usize = 32 << 10;
/// Snappy's best is 64 bytes from 3, so a block that claims a higher ratio is corrupt.
const SNAPPY_RATIO: usize = 22;
const LZ4_BLOCK: usize = 64 << 10;
const READ_AHEAD: usize = 32 << 10;

/// A compression codec. Each variant has its number in a batch's attributes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Codec {
    None = 0,
    Gzip = 1,
    Snappy = 2,
    Lz4 = 3,
    Zstd = 4,
}

impl Codec {
    pub const ALL: [Self; 5] = [Self::None, Self::Gzip, Self::Snappy, Self::Lz4, Self::Zstd];

    pub(super) fn of(number: i16) -> Option<Self> {
        Self::ALL.into_iter().find(|codec| *codec as i16 == number)
    }
}

/// The codecs' state that is too costly to make for each small batch.
#[derive(Default)]
pub struct Codecs {
    zstd_reader: DCtx<'static>,
    zstd_writer: CCtx<'static>,
    /// The compression level. Without one, each codec has its default. Snappy has no levels.
    pub(super) level: Option<u32>,
}

impl Codecs {
    pub(super) fn decompress<'a>(&'a mut self, codec: Codec, payload: &'a [u8]) -> io::Result<Box<dyn BufRead + 'a>> {
        Ok(match codec {
            Codec::None => Box::new(payload),
            Codec::Gzip => {
                Box::new(BufReader::with_capacity(READ_AHEAD, flate2::bufread::MultiGzDecoder::new(payload)))
            }
            Codec::Snappy => Box::new(BufReader::with_capacity(READ_AHEAD, Snappy::new(payload))),
            Codec::Lz4 => Box::new(BufReader::with_capacity(LZ4_BLOCK, lz4::Decoder::new(payload)?)),
            Codec::Zstd => {
                // The last payload may have been left half read.
                self.zstd_reader.reset(ResetDirective::SessionOnly).map_err(zstd_error)?;
                let reader = zstd::Decoder::with_context(payload, &mut self.zstd_reader);
                Box::new(BufReader::with_capacity(READ_AHEAD, reader))
            }
        })
    }

    /// Appends the compressed form of `plain` to `out`.
    pub(super) fn compress(&mut self, codec: Codec, plain: &[u8], out: &mut Vec<u8>) -> io::Result<()> {
        match codec {
            Codec::None => out.extend_from_slice(plain),
            Codec::Gzip => {
                let level = self.level.map_or_else(Default::default, |level| flate2::Compression::new(level.min(9)));
                let mut writer = flate2::write::GzEncoder::new(out, level);
                writer.write_all(plain)?;
                writer.finish()?;
            }
            Codec::Snappy => {
                out.extend_from_slice(SNAPPY_FRAMING);
                let mut encoder = snap::raw::Encoder::new();
                for block in plain.chunks(SNAPPY_BLOCK) {
                    let block = encoder.compress_vec(block)?;
                    out.extend_from_slice(&(block.len() as u32).to_be_bytes());
                    out.extend_from_slice(&block);
                }
            }
            Codec::Lz4 => {
                // Java's clients read only independent blocks.
                let mut writer =
                    (EncoderBuilder::new().block_size(BlockSize::Max64KB).block_mode(BlockMode::Independent))
                        .block_checksum(BlockChecksum::NoBlockChecksum)
                        .checksum(ContentChecksum::NoChecksum)
                        .level(self.level.map_or(0, |level| level.min(12)))
                        .build(out)?;
                writer.write_all(plain)?;
                writer.finish().1?;
            }
            Codec::Zstd => {
                let mut frame = Vec::with_capacity(zstd::zstd_safe::compress_bound(plain.len()));
                let level = self.level.map_or(zstd::DEFAULT_COMPRESSION_LEVEL, |level| level as i32);
                self.zstd_writer.compress(&mut frame, plain, level).map_err(zstd_error)?;
                out.extend_from_slice(&frame);
            }
        }
        Ok(())
    }
}

fn zstd_error(code: usize) -> io::Error {
    io::Error::other(zstd::zstd_safe::get_error_name(code))
}

struct Snappy<'a> {
    rest: &'a [u8],
    framed: bool,
    block: io::Cursor<Vec<u8>>,
}

impl<'a> Snappy<'a> {
    fn new(payload: &'a [u8]) -> Self {
        // The second half of the header is version numbers.
        let blocks = payload.get(SNAPPY_FRAMING.len()..).filter(|_| payload.starts_with(&SNAPPY_FRAMING[..8]));
        Self { rest: blocks.unwrap_or(payload), framed: blocks.is_some(), block: io::Cursor::default() }
    }

    fn next_block(&mut self) -> io::Result<Vec<u8>> {
        let mut length = (self.rest.len() as u32).to_be_bytes();
        if self.framed {
            self.rest.read_exact(&mut length)?;
        }
        let block = self.rest.split_off(..u32::from_be_bytes(length) as usize).ok_or(io::ErrorKind::UnexpectedEof)?;
        if snap::raw::decompress_len(block)? > block.len() * SNAPPY_RATIO {
            return Err(io::Error::other("a snappy block claims more than it can hold"));
        }
        Ok(snap::raw::Decoder::new().decompress_vec(block)?)
    }
}

impl Read for Snappy<'_> {
    fn read(&mut self, into: &mut [u8]) -> io::Result<usize> {
        while self.block.fill_buf()?.is_empty() && !self.rest.is_empty() {
            self.block = io::Cursor::new(self.next_block()?);
        }
        self.block.read(into)
    }
}
