//! What a shard asks of the engine. Plain data.

use std::sync::atomic::{AtomicU64, Ordering};

use kampa_crds::offsets::OnMismatch;
use kampa_kafka::{TopicIdPartition, batch::ProducerId};

use crate::model::{
    alignment::MarkerWriter,
    offsets::{Position, SourceOffset, TargetOffset},
    topic_limits::TopicLimits,
    topology::Routing,
};

/// Names one *copy*: the task that copies one partition, from its start to its last report. A partition that is started
/// again gets a new ID, so that a late response cannot reach the new copy.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct CopyId(pub u64);

impl CopyId {
    /// An ID that no other copy in this process has.
    pub fn issue() -> Self {
        static NEXT: AtomicU64 = AtomicU64::new(0);
        Self(NEXT.fetch_add(1, Ordering::Relaxed))
    }
}

/// A source partition to copy, with where to begin and where to write.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Assignment {
    pub source: TopicIdPartition,
    /// With [`Routing::Scattered`], only the topic counts: the partitioner chooses each record's partition.
    pub target: TopicIdPartition,
    /// How many partitions the target topic has, with [`Routing::Scattered`].
    pub target_partitions: i32,
    pub routing: Routing,
    /// Where the copy begins in the source partition.
    pub position: Position,
    pub limits: TopicLimits,
    /// The target offset after the last record that is known to be copied. No new record will get a lower one.
    pub target_end: TargetOffset,
    /// Whether the copy reports each producer ID and epoch that it takes. Outside transactions, it then writes with those
    /// only once the shard has stored them, so that a later owner can tell these records from another producer's.
    pub stores_producers: bool,
    /// Present if the copy is to look in the target's log for records that it is about to write.
    pub resumption: Option<Resumption>,
    /// Present if each record is to get its own offset. The copy then has a `resumption` too.
    pub identical: Option<IdenticalOffsets>,
    /// Whether the shard can raise the target topic's `max.message.bytes`. If so, a record that is too large ends the copy
    /// with `Ending::LimitTooLow`, provided that the source itself holds a batch over that limit.
    pub may_raise_limit: bool,
}

/// What a copy needs to go on where a former owner's writes have ended, which may be after its checkpoint.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Resumption {
    /// The producer IDs that the bridge's relays have written to the target partition with.
    pub producers: Vec<i64>,
    /// The last of those, with its epoch.
    pub last_producer: Option<ProducerId>,
    /// Its sequence number at the position, if the copy may go on with that. Otherwise the copy raises the epoch.
    pub next_sequence: Option<i32>,
    /// Whether reading the same source offsets again is sure to give the same records.
    pub is_repeatable: bool,
}

/// What a copy needs to give each record the offset that it has on the source.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct IdenticalOffsets {
    /// A record before this offset may get a higher offset than its own.
    pub history_end: SourceOffset,
    /// What to do about any other record whose offset is taken.
    pub on_mismatch: OnMismatch,
    pub marker_writer: MarkerWriter,
    /// Where the offset map ends. That is before the assignment's `target_end` if the target has deleted later records.
    pub map_end: TargetOffset,
}

/// How a copy is to stop. The later variant is the more urgent.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum StopMode {
    /// Send no new batch, and retry each one that the target may have stored until it is acknowledged.
    Drain,
    /// Wait only for the requests in flight, and retry nothing. The next copy must find out what was stored.
    Abandon,
}
