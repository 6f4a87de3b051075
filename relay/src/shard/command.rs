//! What a shard's owner asks its driver to do. This is plain data: the driver does the I/O.

use std::{ops::Range, time::Instant};

use kampa_kafka::{TopicIdPartition, TopicPartition, batch::ProducerId};

use crate::{
    engine::{Assignment, StopMode},
    model::offsets::TargetOffset,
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
