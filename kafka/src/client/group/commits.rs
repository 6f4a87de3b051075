//! OffsetFetch and OffsetCommit, and the topics in which a share group has positions.

use std::collections::{BTreeMap, BTreeSet};

use futures::future::join_all;
use kafka_protocol::{
    messages::{
        DescribeShareGroupOffsetsRequest, OffsetCommitRequest, OffsetFetchRequest, TopicName,
        describe_share_group_offsets_request::DescribeShareGroupOffsetsRequestGroup,
        offset_commit_request::{OffsetCommitRequestPartition, OffsetCommitRequestTopic},
        offset_fetch_request::OffsetFetchRequestGroup,
    },
    protocol::StrBytes,
};

use super::{GroupRequest, absent_is_empty, entry, group_id};
use crate::{
    client::RetryingClient,
    error::{Error, PerGroup},
    types::{Commit, Commits, TopicPartition},
    wire::{
        Options, check,
        connection::{BrokerConnection, calls},
    },
};

/// From this version on, one OffsetFetch carries many groups (KIP-709, Kafka 3.0).
const MANY_GROUPS: i16 = 8;

calls! {
    DescribeShareGroupOffsetsRequest: 0 to 0,
    OffsetCommitRequest: 2 to 9,
    OffsetFetchRequest: 2 to 9,
}

impl RetryingClient {
    pub(crate) async fn commits(&self, groups: Vec<String>) -> PerGroup<Commits> {
        let answers = self.ask_coordinators(&FetchCommits, groups).await;
        answers.into_iter().map(|(group, commits)| (group, absent_is_empty(commits))).collect()
    }

    /// A commit that goes unanswered fails and is not sent again, since it may land after later ones.
    pub(crate) async fn commit(&self, commits: BTreeMap<String, Commits>) -> PerGroup<()> {
        let groups = commits.keys().cloned().collect();
        self.ask_coordinators(&MakeCommits(commits), groups).await
    }

    pub(crate) async fn share_group_topics(&self, groups: Vec<String>) -> PerGroup<BTreeSet<String>> {
        self.ask_coordinators(&FetchShareOffsets, groups).await
    }
}

/// One partition of an OffsetFetch response, which has another type for it from version 8 on.
struct Fetched<'a> {
    topic: &'a TopicName,
    partition: i32,
    offset: i64,
    metadata: &'a Option<StrBytes>,
    error_code: i16,
}

macro_rules! fetched {
    ($topics:expr) => {
        $topics.iter().flat_map(|topic| {
            topic.partitions.iter().map(|found| Fetched {
                topic: &topic.name,
                partition: found.partition_index,
                offset: found.committed_offset,
                metadata: &found.metadata,
                error_code: found.error_code,
            })
        })
    };
}

fn commits_of<'a>(options: &Options, fetched: impl Iterator<Item = Fetched<'a>>) -> Result<Commits, Error> {
    let mut commits = Commits::new();
    for Fetched { topic, partition, offset, metadata, error_code } in fetched {
        check(error_code, None)?;
        if let Some(topic) = options.prefix.strip(topic).filter(|_| offset >= 0) {
            let metadata = metadata.as_deref().unwrap_or_default().into();
            commits.insert(TopicPartition::new(topic, partition), Commit { offset, metadata });
        }
    }
    Ok(commits)
}

struct FetchCommits;

impl GroupRequest for FetchCommits {
    type Answer = Commits;

    async fn send(
        &self,
        channel: BrokerConnection,
        options: &Options,
        groups: &[String],
    ) -> Result<PerGroup<Commits>, Error> {
        let all_topics =
            |name: &String| OffsetFetchRequestGroup::default().with_group_id(group_id(options, name)).with_topics(None);
        let request = OffsetFetchRequest::default().with_groups(groups.iter().map(all_topics).collect());
        match channel.call_in(request, MANY_GROUPS..).await {
            Ok(answered) => {
                let entries = answered.response.groups.iter().filter_map(|group| {
                    entry(options, &group.group_id, group.error_code, || commits_of(options, fetched!(group.topics)))
                });
                Ok(entries.collect())
            }
            Err(error) if error.is_unsupported() => fetch_singly(&channel, options, groups).await,
            Err(error) => Err(error),
        }
    }
}

async fn fetch_singly(
    channel: &BrokerConnection,
    options: &Options,
    groups: &[String],
) -> Result<PerGroup<Commits>, Error> {
    let request = |name: &str| OffsetFetchRequest::default().with_group_id(group_id(options, name)).with_topics(None);
    let calls: Vec<_> = groups.iter().map(|name| channel.call(request(name), MANY_GROUPS - 1)).collect();
    let mut answers = PerGroup::new();
    for (name, response) in groups.iter().zip(join_all(calls).await) {
        let response = response?;
        let commits = check(response.error_code, None).and_then(|()| commits_of(options, fetched!(response.topics)));
        answers.insert(name.clone(), commits);
    }
    Ok(answers)
}

struct MakeCommits(BTreeMap<String, Commits>);

impl GroupRequest for MakeCommits {
    type Answer = ();
    const GROUPS: usize = 1;
    const IS_REPEATABLE: bool = false;

    async fn send(
        &self,
        channel: BrokerConnection,
        options: &Options,
        groups: &[String],
    ) -> Result<PerGroup<()>, Error> {
        let mut answers = PerGroup::new();
        for name in groups {
            let request = commit_request(options, name, self.0.get(name).unwrap_or(&Commits::new()));
            let response = channel.call(request, i16::MAX).await?;
            let mut partitions = response.topics.iter().flat_map(|topic| &topic.partitions);
            answers.insert(name.clone(), partitions.try_for_each(|partition| check(partition.error_code, None)));
        }
        Ok(answers)
    }
}

fn commit_request(options: &Options, group: &str, commits: &Commits) -> OffsetCommitRequest {
    let partition = |(name, commit): &(&TopicPartition, &Commit)| {
        OffsetCommitRequestPartition::default()
            .with_partition_index(name.partition)
            .with_committed_offset(commit.offset)
            .with_committed_metadata(Some(commit.metadata.clone().into()))
    };
    let commits = Vec::from_iter(commits);
    let topics = commits.chunk_by(|(a, _), (b, _)| a.topic == b.topic).map(|same| {
        let topic = OffsetCommitRequestTopic::default().with_name(options.full_name(&same[0].0.topic));
        topic.with_partitions(same.iter().map(partition).collect())
    });
    OffsetCommitRequest::default().with_group_id(group_id(options, group)).with_topics(topics.collect())
}

struct FetchShareOffsets;

impl GroupRequest for FetchShareOffsets {
    type Answer = BTreeSet<String>;

    async fn send(
        &self,
        channel: BrokerConnection,
        options: &Options,
        groups: &[String],
    ) -> Result<PerGroup<Self::Answer>, Error> {
        let all_topics = |name: &String| {
            DescribeShareGroupOffsetsRequestGroup::default().with_group_id(group_id(options, name)).with_topics(None)
        };
        let request = DescribeShareGroupOffsetsRequest::default().with_groups(groups.iter().map(all_topics).collect());
        let response = channel.call(request, i16::MAX).await?;
        let entries = response.groups.iter().filter_map(|group| {
            let topics = group.topics.iter().filter_map(|topic| options.prefix.strip(&topic.topic_name));
            entry(options, &group.group_id, group.error_code, || Ok(topics.map(String::from).collect()))
        });
        Ok(entries.collect())
    }
}
