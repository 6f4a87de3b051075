//! Which shard a source partition belongs to. No I/O.

use kampa_kafka::TopicPartition;
use kampa_pipeline::partitioner::fnv1a;

/// The shard of a source partition, among `shards`. The formula is part of the stored format, and must never change.
pub(crate) fn shard_of(partition: &TopicPartition, shards: i32) -> i32 {
    let hash = fnv1a(partition.topic.as_bytes());
    ((i64::from(hash) + i64::from(partition.partition)) % i64::from(shards)) as i32
}
