//! Clusters, topics, partitions and offsets, as plain data.

use std::{collections::BTreeMap, fmt, sync::Arc};

/// For each config, its new value; `None` returns it to the default.
pub type ConfigChanges = BTreeMap<String, Option<String>>;

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct TopicPartition {
    pub topic: Arc<str>,
    pub partition: i32,
}

impl TopicPartition {
    pub fn new(topic: impl Into<Arc<str>>, partition: i32) -> Self {
        Self { topic: topic.into(), partition }
    }
}

impl fmt::Display for TopicPartition {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}/{}", self.topic, self.partition)
    }
}

/// Tells a topic from a later one of the same name (KIP-516). Brokers before 2.8 have no IDs, and give the nil ID.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct TopicId(pub uuid::Uuid);

impl TopicId {
    /// Whether the two are known to be different topics. A topic that gains an ID in an upgrade is still the same.
    pub fn differs_from(self, other: Self) -> bool {
        !self.0.is_nil() && !other.0.is_nil() && self != other
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ClusterInfo {
    /// The cluster ID.
    pub id: String,
    /// How many brokers the metadata lists.
    pub brokers: usize,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct TopicInfo {
    pub id: TopicId,
    /// Each partition's leader, if it has one.
    pub leaders: Vec<Option<i32>>,
}

/// One partition's leader and replicas.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Replication {
    pub leader: i32,
    pub in_sync: usize,
    pub replicas: usize,
}

/// The offsets that one partition's log holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct LogRange {
    pub topic: TopicId,
    pub start: i64,
    pub end: i64,
}

/// A topic's configs, as they are in effect.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct TopicConfig {
    /// The configs that are set on the topic itself. A broker before Kafka 1.1 does not tell which those are.
    pub own: BTreeMap<String, String>,
    /// The configs that come from the broker or its defaults.
    pub inherited: BTreeMap<String, String>,
}

impl TopicConfig {
    pub fn get(&self, name: &str) -> Option<&str> {
        self.own.get(name).or_else(|| self.inherited.get(name)).map(String::as_str)
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct NewTopic {
    pub name: String,
    pub partitions: i32,
    /// `None` is the cluster's default.
    pub replication_factor: Option<i32>,
    pub configs: BTreeMap<String, String>,
}

/// Which offset of a partition's log to ask ListOffsets for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum OffsetSpec {
    /// The log start offset.
    Start,
    /// The high watermark.
    End,
    /// The last stable offset, where the log ends for a `read_committed` reader: before the first open transaction.
    StableEnd,
    /// The first record of this time or later, in milliseconds since the epoch, or else [`i64::MAX`].
    Time(i64),
}

/// A partition of one particular topic, and not of a later one with its name.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct TopicIdPartition {
    pub name: TopicPartition,
    /// The topic's ID. The nil ID matches any topic of that name.
    pub topic: TopicId,
}

impl TopicIdPartition {
    /// The partition of whichever topic has that name.
    pub(crate) fn without_id(name: &TopicPartition) -> Self {
        Self { name: name.clone(), topic: TopicId::default() }
    }
}

/// `host:port`, with an IPv6 address in brackets.
pub fn broker_address(host: &str, port: i32) -> String {
    if host.contains(':') { format!("[{host}]:{port}") } else { format!("{host}:{port}") }
}
