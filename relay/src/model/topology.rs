//! What discovery found: the selected source topics, and where each can be written.

use std::{collections::BTreeMap, sync::Arc, time::Duration};

use kampa_kafka::{TopicId, TopicPartition, wire::Place};

use super::{problem::Problem, topic_limits::TopicLimits};

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Topology {
    pub topics: BTreeMap<Arc<str>, Topic>,
    pub problems: Vec<Problem>,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Topic {
    pub id: TopicId,
    pub partitions: i32,
    /// Those of them that are copied, in order, unless all are.
    pub only: Option<Vec<i32>>,
    /// For how long the source keeps a record, if it deletes by age and says so.
    pub retention: Option<Duration>,
    /// For how long it keeps a tombstone, if it is compacted and says so.
    pub tombstone_retention: Option<Duration>,
    /// Absent while the target topic does not exist, cannot be seen or may not be written to.
    pub target: Option<TargetTopic>,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct TargetTopic {
    pub name: Arc<str>,
    pub id: TopicId,
    pub partitions: i32,
    pub limits: TopicLimits,
    pub routing: Routing,
    /// The partition that stands for all, unless each source partition has its own number there.
    pub partition: Option<i32>,
    /// Whether it takes its configs from another of its sources.
    pub follows_another: bool,
    /// Whether its retention is shorter than the source topic's, and not by the spec's own override.
    pub retains_less: bool,
    /// Whether its `max.message.bytes` is Kampa's to keep, and takes all that the source topic takes at present.
    pub follows_size_limit: bool,
}

/// Which target partitions a source partition's records go to.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Routing {
    /// One that no other writes to.
    #[default]
    Exclusive,
    /// One that others write to as well.
    Shared,
    /// Any, as the partitioner says.
    Scattered,
}

/// What a partition is copied from and to.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Route {
    pub source_topic: TopicId,
    pub target: Place,
    /// How many partitions scattered records are spread over.
    pub partitions: i32,
    pub routing: Routing,
    pub limits: TopicLimits,
}

impl Topic {
    /// The partitions that are copied.
    pub fn numbers(&self) -> impl Iterator<Item = i32> {
        (0..self.partitions).filter(|number| self.has(*number))
    }

    fn has(&self, number: i32) -> bool {
        number < self.partitions && self.only.as_ref().is_none_or(|only| only.binary_search(&number).is_ok())
    }
}

impl Topology {
    pub fn partitions(&self) -> impl Iterator<Item = TopicPartition> {
        self.topics.iter().flat_map(|(name, topic)| topic.numbers().map(|it| TopicPartition::new(name.clone(), it)))
    }

    pub fn contains(&self, partition: &TopicPartition) -> bool {
        self.topics.get(&partition.topic).is_some_and(|topic| topic.has(partition.partition))
    }

    /// A partition's route, if it exists on both sides.
    pub fn route(&self, partition: &TopicPartition) -> Option<Route> {
        let topic = self.topics.get(&partition.topic).filter(|topic| topic.has(partition.partition))?;
        let target = topic.target.as_ref()?;
        let number = target.partition.unwrap_or(partition.partition);
        (number < target.partitions).then(|| Route {
            source_topic: topic.id,
            target: Place { name: TopicPartition::new(target.name.clone(), number), topic: target.id },
            partitions: if target.routing == Routing::Scattered { target.partitions } else { 0 },
            routing: target.routing,
            limits: target.limits,
        })
    }
}
