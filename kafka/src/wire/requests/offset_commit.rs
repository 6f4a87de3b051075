//! OffsetCommit, from outside the group. The coordinator accepts that only while the group has no members.

use kafka_protocol::messages::{
    OffsetCommitRequest,
    offset_commit_request::{OffsetCommitRequestPartition, OffsetCommitRequestTopic},
};

use super::entries::check;
use crate::{
    error::Error,
    types::{Commit, Commits, TopicPartition},
    wire::{BrokerConnection, Options},
};

impl BrokerConnection {
    /// The outer error is the request's. The inner one is that of the first partition which the coordinator refuses.
    pub async fn offset_commit(&self, group: &str, commits: &Commits) -> Result<Result<(), Error>, Error> {
        let response = self.call(request(&self.options, group, commits)).await?;
        let mut partitions = response.topics.iter().flat_map(|topic| &topic.partitions);
        Ok(partitions.try_for_each(|partition| check(partition.error_code, None)))
    }
}

fn request(options: &Options, group: &str, commits: &Commits) -> OffsetCommitRequest {
    let entry = |(name, commit): &(&TopicPartition, &Commit)| {
        OffsetCommitRequestPartition::default()
            .with_partition_index(name.partition)
            .with_committed_offset(commit.offset)
            .with_committed_metadata(Some(commit.metadata.clone().into()))
    };
    let commits = Vec::from_iter(commits);
    let topics = commits.chunk_by(|(a, _), (b, _)| a.topic == b.topic).map(|of_topic| {
        let (first, _) = of_topic[0];
        OffsetCommitRequestTopic::default()
            .with_name(options.topic_name(&first.topic))
            .with_partitions(of_topic.iter().map(entry).collect())
    });
    OffsetCommitRequest::default().with_group_id(options.group_id(group)).with_topics(topics.collect())
}
