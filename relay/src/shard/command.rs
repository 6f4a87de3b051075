//! What a shard's owner asks its driver to do. This is plain data: the driver does the I/O.

use std::{ops::Range, time::Instant};

use kampa_kafka::{Error, TopicIdPartition, TopicPartition, batch::ProducerId};

use crate::{
    engine::{Assignment, StopMode},
    model::{alignment::Padding, history::HistoryCount, offsets::TargetOffset, topic_limits::TopicLimits},
    state::record::Write,
};

#[derive(Debug, PartialEq, Eq)]
pub enum Command {
    /// Have the engine start copying a partition.
    Start(Assignment),
    Stop(TopicPartition, StopMode),
    /// The producer that a partition's copy has reported is stored, so the copy may write with it.
    AdmitProducer(TopicPartition, ProducerId),
    /// Look up which producers wrote some offsets of the target, and call `Partition::handle_scan`.
    Scan(ScanRequest),
    /// Count some more of a compacted source's records, and call `Partition::handle_count`.
    Count(CountRequest),
    /// Write and delete some more padding, and call `Partition::handle_padding`.
    Pad(PadRequest),
    /// Have this partition's target topic accept batches of this many bytes, and call `Partition::handle_limit_raise`.
    RaiseLimit(TopicPartition, usize),
    /// Read both clusters' watermarks before they are next due.
    RefreshWatermarks,
    /// Have the engine write no more in the open transaction, and call `Owner::handle_pause` after its last report.
    Pause,
    /// Append these records to the shard's state partition, commit any transaction, and call `Owner::handle_written`.
    Write(Vec<Write>),
    /// The shard may go to another relay. If `clean`, that relay repeats no record.
    Finish {
        clean: bool,
    },
}

/// Offsets of a target partition whose producers are to be looked up.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ScanRequest {
    pub source: TopicPartition,
    pub target: TopicIdPartition,
    pub offsets: Range<TargetOffset>,
    /// Whether the offsets lie after the last copied record, where the relay may be writing at this moment.
    pub(super) is_tail: bool,
    pub(super) begun_at: Instant,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct CountRequest {
    pub source: TopicIdPartition,
    /// The count so far.
    pub count: HistoryCount,
}

/// One step of a target partition's padding.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct PadRequest {
    pub source: TopicPartition,
    pub target: TopicIdPartition,
    /// Without a producer, the step only tries DeleteRecords and gets one.
    pub padding: Padding,
    /// False if the padding has been called off, so that the step only deletes what is left of it.
    pub appends: bool,
    pub limits: TopicLimits,
}

/// How a [`PadRequest`] has ended, unless a request has failed.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum PadOutcome {
    /// DeleteRecords works, and this producer is to write the padding from the log's end, which is at this offset.
    Prepared(ProducerId, TargetOffset),
    /// The target does not let this partition's records be deleted.
    DeletionRefused(Error),
    /// The log ends at this offset, and is empty unless the offset is beyond the padding's end.
    Reached(TargetOffset),
    /// The broker does not take the producer's sequence number for the log's end, which is at this offset.
    SequenceRefused(TargetOffset),
    /// There is a record at this offset that is not padding.
    Occupied(TargetOffset),
}
