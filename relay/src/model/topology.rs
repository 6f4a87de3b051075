//! What discovery found: the selected source topics, and the target topic of each. No I/O.

use std::{collections::BTreeMap, sync::Arc, time::Duration};

use kampa_kafka::{TopicId, TopicIdPartition, TopicPartition};

use super::{problem::Problem, topic_limits::TopicLimits};

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Topology {
    /// The selected source topics, by name.
    pub topics: BTreeMap<Arc<str>, Topic>,
    /// What discovery found wrong with individual topics.
    pub problems: Vec<Problem>,
}

/// A selected source topic.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Topic {
    pub id: TopicId,
    pub partitions: i32,
    /// The partitions that are copied, in ascending order. `None` means all.
    pub selected_partitions: Option<Vec<i32>>,
    /// For how long the source keeps a record, if it deletes by age and says so.
    pub retention: Option<Duration>,
    /// For how long the source keeps a tombstone (`delete.retention.ms`), if the topic is compacted and the source says
    /// so.
    pub tombstone_retention: Option<Duration>,
    /// Whether the topic is compacted, or the source does not say. Two readers of the same offsets may then get different
    /// records.
    pub may_be_compacted: bool,
    /// Absent while the target topic does not exist, cannot be seen or may not be written to.
    pub target: Option<TargetTopic>,
}

/// The target topic of one source topic.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct TargetTopic {
    pub name: Arc<str>,
    pub id: TopicId,
    pub partitions: i32,
    pub limits: TopicLimits,
    pub routing: Routing,
    /// The target partition of every source partition; 0 stands for all where records are scattered. `None` if each
    /// source partition is copied to the partition of the same number.
    pub partition: Option<i32>,
    /// Whether several source topics are merged into this topic, and it takes its configs from another of them.
    pub follows_another_source: bool,
    /// Whether the topic's retention is shorter than the source topic's, although no override in the spec asks for
    /// that.
    pub retains_less: bool,
    /// Whether Kampa manages the topic's `max.message.bytes`, and it is at least the source topic's current one.
    pub follows_size_limit: bool,
    /// Whether the topic still has the configs that let a compacted topic be padded, in place of its own.
    pub has_padding_configs: bool,
}

/// Which target partitions a source partition's records go to.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Routing {
    /// One target partition, which no other source partition is copied to.
    #[default]
    Exclusive,
    /// One target partition, which other source partitions are copied to as well.
    Shared,
    /// Any target partition, as the partitioner chooses for each record.
    Scattered,
}

/// What a partition is copied from and to.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Route {
    pub source_topic: TopicId,
    /// See [`Topic::may_be_compacted`].
    pub may_be_compacted: bool,
    pub target: TopicIdPartition,
    /// How many partitions scattered records are spread over.
    pub partitions: i32,
    pub routing: Routing,
    pub limits: TopicLimits,
}

impl Topic {
    /// The numbers of the partitions that are copied.
    pub fn copied_partitions(&self) -> impl Iterator<Item = i32> {
        (0..self.partitions).filter(|number| self.is_copied(*number))
    }

    fn is_copied(&self, number: i32) -> bool {
        number < self.partitions
            && self.selected_partitions.as_ref().is_none_or(|only| only.binary_search(&number).is_ok())
    }
}

impl Topology {
    /// Every source partition that is copied.
    pub fn partitions(&self) -> impl Iterator<Item = TopicPartition> {
        self.topics
            .iter()
            .flat_map(|(name, topic)| topic.copied_partitions().map(|number| TopicPartition::new(name.clone(), number)))
    }

    pub fn contains(&self, partition: &TopicPartition) -> bool {
        self.topics.get(&partition.topic).is_some_and(|topic| topic.is_copied(partition.partition))
    }

    /// A partition's route, if it exists on both sides.
    pub fn route(&self, partition: &TopicPartition) -> Option<Route> {
        let topic = self.topics.get(&partition.topic).filter(|topic| topic.is_copied(partition.partition))?;
        let target = topic.target.as_ref()?;
        let number = target.partition.unwrap_or(partition.partition);
        (number < target.partitions).then(|| Route {
            source_topic: topic.id,
            may_be_compacted: topic.may_be_compacted,
            target: TopicIdPartition { name: TopicPartition::new(target.name.clone(), number), topic: target.id },
            partitions: if target.routing == Routing::Scattered { target.partitions } else { 0 },
            routing: target.routing,
            limits: target.limits,
        })
    }
}
