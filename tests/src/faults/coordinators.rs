//! Sends OffsetCommit and OffsetFetch directly to a cluster's brokers, so that the suite shares no code with group
//! sync.
//!
//! No coordinator is looked up. Each request goes to all three brokers, and those that do not coordinate the group
//! answer NOT_COORDINATOR. A group that gets no answer is left out.

use std::{collections::BTreeMap, sync::Mutex, time::Duration};

use kafka_protocol::messages::{
    GroupId, OffsetCommitRequest, OffsetFetchRequest, TopicName,
    offset_commit_request::{OffsetCommitRequestPartition, OffsetCommitRequestTopic},
    offset_fetch_request::OffsetFetchRequestGroup,
};
use kampa_kafka::{Commit, Commits, TopicPartition};

use super::tasks::in_parallel;
use crate::{Client, ReplicatedCluster, requests::text};

const TIMEOUT: Duration = Duration::from_secs(3);

/// The commits of each group, by the group's name.
pub type GroupCommits = BTreeMap<String, Commits>;

#[derive(Clone)]
pub struct Coordinators([Client; 3]);

impl Coordinators {
    pub fn of(cluster: &ReplicatedCluster) -> Self {
        Self(ReplicatedCluster::BROKERS.map(|broker| cluster.broker(broker).clone()))
    }

    pub fn commit(&self, group_commits: &GroupCommits) {
        let topic = |(partition, commit): (&TopicPartition, &Commit)| {
            let offset = OffsetCommitRequestPartition::default()
                .with_partition_index(partition.partition)
                .with_committed_offset(commit.offset)
                .with_committed_metadata(Some(text(&commit.metadata)));
            OffsetCommitRequestTopic::default()
                .with_name(TopicName(text(&partition.topic)))
                .with_partitions(vec![offset])
        };
        let request = |(group, commits): (&String, &Commits)| {
            let topics = commits.iter().map(topic).collect();
            OffsetCommitRequest::default().with_group_id(GroupId(text(group))).with_topics(topics)
        };
        in_parallel(&self.0, |broker| {
            group_commits
                .iter()
                .try_for_each(|group| broker.try_send_request(&request(group), 8, TIMEOUT).map(drop))
                .ok();
        });
    }

    pub fn read(&self, groups: &[String]) -> GroupCommits {
        let group =
            |name: &String| OffsetFetchRequestGroup::default().with_group_id(GroupId(text(name))).with_topics(None);
        let request = OffsetFetchRequest::default().with_groups(groups.iter().map(group).collect());
        let group_commits = Mutex::new(GroupCommits::new());
        in_parallel(&self.0, |broker| {
            let groups = broker.try_send_request(&request, 8, TIMEOUT).into_iter().flat_map(|answer| answer.groups);
            for group in groups.filter(|group| group.error_code == 0) {
                let mut commits = Commits::new();
                for topic in &group.topics {
                    for found in
                        topic.partitions.iter().filter(|found| found.error_code == 0 && found.committed_offset >= 0)
                    {
                        let metadata = found.metadata.as_deref().unwrap_or_default().into();
                        let partition = TopicPartition::new(topic.name.as_str(), found.partition_index);
                        commits.insert(partition, Commit { offset: found.committed_offset, metadata });
                    }
                }
                group_commits.lock().unwrap().insert(group.group_id.to_string(), commits);
            }
        });
        group_commits.into_inner().unwrap()
    }
}
