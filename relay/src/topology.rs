//! What discovery found: the selected source topics, and where each can be written.

use std::{collections::BTreeMap, sync::Arc, time::Duration};

use kampa_kafka::{TopicId, TopicPartition};

use crate::{lane::Limits, problem::Problem};

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Topology {
    pub topics: BTreeMap<Arc<str>, Topic>,
    pub problems: Vec<Problem>,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Topic {
    pub id: TopicId,
    pub partitions: i32,
    /// For how long the source keeps a record, if it deletes by age and says so.
    pub retention: Option<Duration>,
    /// For how long it keeps a tombstone, if it is compacted and says so.
    pub tombstone_retention: Option<Duration>,
    /// Absent while the target topic does not exist or cannot be seen.
    pub target: Option<TargetTopic>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct TargetTopic {
    pub id: TopicId,
    pub partitions: i32,
    pub limits: Limits,
}

/// What a partition is copied from and to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Route {
    pub source_topic: TopicId,
    pub target_topic: TopicId,
    pub limits: Limits,
}

impl Topology {
    pub fn partitions(&self) -> impl Iterator<Item = TopicPartition> {
        let partitions = |(name, topic): (&Arc<str>, &Topic)| {
            let name = name.clone();
            (0..topic.partitions).map(move |partition| TopicPartition::new(name.clone(), partition))
        };
        self.topics.iter().flat_map(partitions)
    }

    pub fn contains(&self, partition: &TopicPartition) -> bool {
        self.topics.get(&partition.topic).is_some_and(|topic| partition.partition < topic.partitions)
    }

    /// A partition's route, if it exists on both sides.
    pub fn route(&self, partition: &TopicPartition) -> Option<Route> {
        let topic = self.topics.get(&partition.topic)?;
        let target = topic.target.as_ref()?;
        (partition.partition < topic.partitions.min(target.partitions)).then_some(Route {
            source_topic: topic.id,
            target_topic: target.id,
            limits: target.limits,
        })
    }
}
