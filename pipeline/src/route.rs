//! The source and the target of one partition's records. Plain data.

use std::sync::Arc;

use kampa_kafka::TopicPartition;

/// Where one source partition's records come from and go to.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct PartitionRoute {
    /// The source's cluster ID, then the target's.
    pub clusters: [Arc<str>; 2],
    pub source: TopicPartition,
    /// The target topic. Its partition is used only by the partitioners `Preserve` and `Fixed`; the others choose one
    /// for each record.
    pub target: TopicPartition,
    /// How many partitions the target topic has.
    pub partitions: i32,
}
