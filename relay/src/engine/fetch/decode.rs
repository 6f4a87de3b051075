//! Takes the record batches out of one partition's part of a Fetch response, and checks their offsets.

use bytes::Bytes;
use kampa_kafka::{
    batch::{Batch, BatchError, legacy},
    wire::FetchedPartition,
};

use crate::model::offsets::SourceOffset;

/// How the batches of one response are taken from it.
#[derive(Clone, Copy, Debug, Default)]
pub struct DecodeOptions {
    /// Whether the batches may stay in the response's memory.
    pub is_pinned: bool,
    /// If the message formats v0 and v1 are to be read, the most bytes that a message set may decompress to.
    pub legacy_max_bytes: Option<usize>,
}

/// Takes the next batch, which should hold the offset `expected` or follow a compaction gap there. `is_first` says that
/// none has been taken from this response yet. There is none once the rest must be left to the next fetch.
///
/// The CRC does not cover a batch's base offset, so a corrupt one can be found only by comparing it with its neighbours.
pub fn take_checked(
    fetched: &mut FetchedPartition,
    expected: SourceOffset,
    is_first: bool,
    options: DecodeOptions,
) -> Result<Option<Batch>, BatchError> {
    let Some(batch) = take_batch(&mut fetched.log, options)? else { return Ok(None) };
    // Only the first batch can begin before the expected offset. A gap can lie only below the high watermark, but a batch
    // without a gap can lie beyond it, since a busy log grows while the broker reads it.
    let lowest = if is_first { 0 } else { expected.0 };
    let highest = expected.0.max(fetched.high_watermark);
    if batch.last_offset() < expected.0 || !(lowest..=highest).contains(&batch.first_offset()) {
        return Err(BatchError::Header);
    }
    // A base offset above the expected one is a compaction gap or a corrupt header, and only the next batch can tell which.
    // If the response has none, this batch is left to be the first of the next response.
    if batch.first_offset() > expected.0 {
        match Batch::peek_offset(&fetched.log) {
            Some(next_base_offset) if next_base_offset <= batch.last_offset() => return Err(BatchError::Header),
            None if !is_first => return Ok(None),
            _ => {}
        }
    }
    Ok(Some(batch))
}

/// Takes the first batch off some fetched records. There is none if they end inside it.
fn take_batch(records: &mut Bytes, options: DecodeOptions) -> Result<Option<Batch>, BatchError> {
    match (Batch::take(records), options.legacy_max_bytes) {
        (Err(BatchError::OldFormat(_)), Some(max_bytes)) => legacy::take(records, max_bytes),
        (taken, _) => taken,
    }
}
