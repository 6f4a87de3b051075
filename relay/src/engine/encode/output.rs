//! What the encoder makes of fetched batches. Plain data.

use kampa_kafka::batch::{Batch, BatchError};
use kampa_pipeline::SchemaLookup;
use smallvec::SmallVec;

use crate::{
    engine::fetch::BATCH_OVERHEAD,
    model::{
        offsets::{Position, SourceOffset},
        problem::Problem,
    },
};

/// A forwarded batch has one span, which then needs no allocation.
pub type Spans = SmallVec<[Span; 1]>;

/// The next thing for a copy to do, in the order of the source's offsets.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Encoded {
    /// Write a batch to the copy's one target partition.
    Batch(OutgoingBatch),
    /// Write a batch to each of several target partitions.
    FanOut(FanOutBatches),
    /// Move the position past offsets that hold nothing to copy.
    Skip(Position),
    /// Treat a record as `onError.refusedRecord` says.
    Refused(Refusal),
    /// The next record needs a schema that the registries must be asked for.
    NeedsSchema(SchemaLookup),
    /// The pipeline cannot process the next record until someone acts.
    Held(Problem),
    /// The batch with the next record, which has this offset, cannot be read.
    Unreadable(BatchError, SourceOffset),
}

impl Encoded {
    /// The memory that it takes.
    pub fn cost(&self) -> usize {
        match self {
            Self::Batch(outgoing) => outgoing.cost(),
            Self::FanOut(fan_out) => fan_out.batches.iter().map(|(_, outgoing)| outgoing.cost()).sum(),
            Self::Refused(refusal) => refusal.body.len() + refusal.problem.message.len() + 2 * BATCH_OVERHEAD,
            Self::Skip(_) | Self::NeedsSchema(_) | Self::Held(_) | Self::Unreadable(..) => BATCH_OVERHEAD,
        }
    }

    /// How much it writes, if it has batches.
    pub fn write_size(&self) -> Option<WriteSize> {
        let mut size = WriteSize { bytes: 0, records: 0, is_divisible: false };
        let mut add = |outgoing: &OutgoingBatch| {
            size.bytes += outgoing.batch.size();
            size.records += outgoing.batch.count() as usize;
        };
        let offsets = match self {
            Self::Batch(outgoing) => {
                add(outgoing);
                outgoing.source_range()?
            }
            Self::FanOut(fan_out) => {
                for (_, outgoing) in &fan_out.batches {
                    add(outgoing);
                }
                fan_out.offsets
            }
            _ => return None,
        };
        Some(WriteSize { is_divisible: !offsets.is_one_record(), ..size })
    }

    /// Whether the record that caused it is still in the fetch queue, so that encoding would give it again.
    pub(super) fn leaves_record_queued(&self) -> bool {
        matches!(self, Self::NeedsSchema(_) | Self::Held(_) | Self::Unreadable(..))
    }
}

pub struct WriteSize {
    pub bytes: usize,
    pub records: usize,
    /// Whether it is made of several source records, so that it could be encoded again in smaller parts.
    pub is_divisible: bool,
}

/// The source offsets from `first` to `last`, both included.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct SourceRange {
    pub first: SourceOffset,
    pub last: SourceOffset,
}

impl SourceRange {
    pub fn one_record(offset: SourceOffset) -> Self {
        Self { first: offset, last: offset }
    }

    pub fn is_one_record(self) -> bool {
        self.first == self.last
    }
}

/// Consecutive source records whose copies are consecutive in a batch. It becomes a run of the offset map once the
/// target has given the batch its offset.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Span {
    pub first: SourceOffset,
    pub length: i64,
    /// How many more records follow that a plug-in made of the last one.
    pub extra: i64,
}

/// A batch to send, and the source records that it stands for.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct OutgoingBatch {
    pub batch: Batch,
    /// A batch of scattered records has none, since no offset map is kept of those.
    pub spans: Spans,
    /// The copy's position once the batch is acknowledged.
    pub position_after: Position,
    /// The size of the records before compression, if the batch was built here and not forwarded.
    pub uncompressed_bytes: Option<usize>,
}

impl OutgoingBatch {
    /// The memory that it takes.
    pub fn cost(&self) -> usize {
        self.batch.size() + size_of_val(&self.spans[..]) + BATCH_OVERHEAD
    }

    /// Its first and its last source record, unless its records are scattered.
    pub fn source_range(&self) -> Option<SourceRange> {
        let first = self.spans.first()?;
        let last = self.spans.last()?;
        Some(SourceRange { first: first.first, last: last.first + (last.length - 1) })
    }
}

/// The batches that a range of source records makes, one for each target partition that gets any of them.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct FanOutBatches {
    /// With their partitions, in ascending order of those.
    pub batches: Vec<(i32, OutgoingBatch)>,
    pub offsets: SourceRange,
    /// The copy's position once all of the batches are acknowledged.
    pub position_after: Position,
}

impl FanOutBatches {
    /// For a batch to one partition that other copies write to as well.
    pub fn single(partition: i32, outgoing: OutgoingBatch) -> Self {
        let offsets = outgoing.source_range().unwrap_or_default();
        Self { offsets, position_after: outgoing.position_after, batches: vec![(partition, outgoing)] }
    }
}

/// A source record that cannot be copied.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Refusal {
    pub problem: Problem,
    pub offset: SourceOffset,
    pub timestamp: i64,
    /// Its key, value and headers, as they are encoded in a batch.
    pub body: Vec<u8>,
    pub position_after: Position,
}
