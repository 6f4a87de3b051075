//! Topics, partitions and offsets.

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

/// Tells a topic from a later one of the same name. Brokers before 2.8 have none, and give the nil ID.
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
    pub id: String,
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
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct TopicConfig {
    /// Those set on the topic itself.
    pub own: BTreeMap<String, String>,
    /// Those that come from the broker or its defaults.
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

/// An offset at one end of a partition's log.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum OffsetSpec {
    Start,
    /// The high watermark.
    End,
    /// The end as a `read_committed` reader sees it: before the first open transaction.
    StableEnd,
    /// The first record of this time or later, in milliseconds since the epoch, or else [`i64::MAX`].
    Time(i64),
}

/// A partition of one particular topic, and not of a later one with its name.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct TopicIdPartition {
    pub name: TopicPartition,
    pub topic: TopicId,
}
