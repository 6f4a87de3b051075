//! Writes and reads groups' commits with requests of its own, so that no code is shared with group sync.
//!
//! Every broker is asked, and those that do not coordinate a group refuse. What gets no answer is left out.

use std::{collections::BTreeMap, sync::Mutex, time::Duration};

use kafka_protocol::messages::{
    GroupId, OffsetCommitRequest, OffsetFetchRequest, TopicName,
    offset_commit_request::{OffsetCommitRequestPartition, OffsetCommitRequestTopic},
    offset_fetch_request::OffsetFetchRequestGroup,
};
use kampa_kafka::{Commit, Commits, TopicPartition};

use super::pace::at_once;
use crate::{Client, Trio, raw::text};

const TIMEOUT: Duration = Duration::from_secs(3);

pub type Places = BTreeMap<String, Commits>;

#[derive(Clone)]
pub struct Coordinators([Client; 3]);

impl Coordinators {
    pub fn of(cluster: &Trio) -> Self {
        Self(Trio::BROKERS.map(|broker| cluster.broker(broker).clone()))
    }

    pub fn commit(&self, places: &Places) {
        let topic = |(partition, commit): (&TopicPartition, &Commit)| {
            let place = OffsetCommitRequestPartition::default()
                .with_partition_index(partition.partition)
                .with_committed_offset(commit.offset)
                .with_committed_metadata(Some(text(&commit.metadata)));
            OffsetCommitRequestTopic::default()
                .with_name(TopicName(text(&partition.topic)))
                .with_partitions(vec![place])
        };
        let request = |(group, commits): (&String, &Commits)| {
            let topics = commits.iter().map(topic).collect();
            OffsetCommitRequest::default().with_group_id(GroupId(text(group))).with_topics(topics)
        };
        at_once(&self.0, |broker| {
            places.iter().try_for_each(|group| broker.try_ask(&request(group), 8, TIMEOUT).map(drop)).ok();
        });
    }

    pub fn read(&self, groups: &[String]) -> Places {
        let group =
            |name: &String| OffsetFetchRequestGroup::default().with_group_id(GroupId(text(name))).with_topics(None);
        let request = OffsetFetchRequest::default().with_groups(groups.iter().map(group).collect());
        let places = Mutex::new(Places::new());
        at_once(&self.0, |broker| {
            let groups = broker.try_ask(&request, 8, TIMEOUT).into_iter().flat_map(|answer| answer.groups);
            for group in groups.filter(|group| group.error_code == 0) {
                let mut commits = Commits::new();
                for topic in &group.topics {
                    for found in topic.partitions.iter().filter(|it| it.error_code == 0 && it.committed_offset >= 0) {
                        let metadata = found.metadata.as_deref().unwrap_or_default().into();
                        let partition = TopicPartition::new(topic.name.as_str(), found.partition_index);
                        commits.insert(partition, Commit { offset: found.committed_offset, metadata });
                    }
                }
                places.lock().unwrap().insert(group.group_id.to_string(), commits);
            }
        });
        places.into_inner().unwrap()
    }
}
