//! One consumer group's members and commits.
//!
//! librdkafka's admin calls for these end the process when a coordinator moves, or answers after their deadline.

use std::{sync::Arc, time::Duration};

use kafka_protocol::{
    messages::{
        ConsumerGroupDescribeRequest, ConsumerProtocolAssignment, DescribeGroupsRequest, GroupId, OffsetCommitRequest,
        OffsetFetchRequest, TopicName,
        offset_commit_request::{OffsetCommitRequestPartition, OffsetCommitRequestTopic},
    },
    protocol::Decodable,
};

use super::{
    Courier,
    channel::calls,
    check,
    coordinator::{Coordinator, Kind},
};
use crate::{Code, Commit, Commits, Error, Members, Rights, TopicPartition};

calls! {
    ConsumerGroupDescribeRequest: 0 to 1,
    DescribeGroupsRequest: 0 to 5,
    OffsetCommitRequest: 2 to 8,
    OffsetFetchRequest: 2 to 7,
}

pub(crate) struct Group(Coordinator);

impl Group {
    /// Requests with one `connection` number wait for each other at a broker.
    pub fn new(courier: &Courier, name: &str, connection: usize, patience: Duration) -> Self {
        Self(Coordinator { connection, ..Coordinator::new(courier, Kind::Group, name, patience) })
    }

    fn id(&self) -> GroupId {
        GroupId(self.0.key.1.clone())
    }

    /// Each of the two group protocols has a request of its own, to which a group of the other does not exist.
    pub async fn members(&self) -> Result<Members, Error> {
        let classic = absent_is_empty(self.classic_members().await)?;
        if classic.count > 0 {
            return Ok(classic);
        }
        let request = ConsumerGroupDescribeRequest::default().with_group_ids(vec![self.id()]);
        match self.0.ask(request, |answer| first_error(answer.groups.iter().map(|it| it.error_code))).await {
            Err(error) if error.is_unsupported() => Ok(classic),
            answer => absent_is_empty(answer.map(|(answer, _)| {
                let members = Vec::from_iter(answer.groups.into_iter().flat_map(|group| group.members));
                let assigned = members.iter().flat_map(|member| &member.assignment.topic_partitions);
                self.describe(members.len(), assigned.map(|it| it.topic_name.clone()))
            })),
        }
    }

    async fn classic_members(&self) -> Result<Members, Error> {
        let request = DescribeGroupsRequest::default().with_groups(vec![self.id()]);
        let (answer, _) =
            self.0.ask(request, |answer| first_error(answer.groups.iter().map(|it| it.error_code))).await?;
        let consumers = answer.groups.iter().filter(|group| &*group.protocol_type == "consumer");
        // An assignment begins with its version, and later ones only add to the first.
        let assignments = consumers
            .flat_map(|group| &group.members)
            .filter_map(|member| ConsumerProtocolAssignment::decode(&mut member.member_assignment.get(2..)?, 0).ok());
        let topics = assignments.flat_map(|it| it.assigned_partitions).map(|it| it.topic);
        Ok(self.describe(answer.groups.iter().map(|group| group.members.len()).sum(), topics))
    }

    fn describe(&self, count: usize, topics: impl Iterator<Item = TopicName>) -> Members {
        let options = self.0.courier.options();
        Members { count, topics: topics.filter_map(|name| options.prefix.strip(&name).map(String::from)).collect() }
    }

    pub async fn rights(&self) -> Result<Rights, Error> {
        let request = DescribeGroupsRequest::default().with_groups(vec![self.id()]);
        let request = request.with_include_authorized_operations(true);
        match self.0.ask(request, |answer| first_error(answer.groups.iter().map(|it| it.error_code))).await {
            Ok((answer, _)) => Ok(answer.groups.first().map_or(Rights::UNTOLD, |it| Rights(it.authorized_operations))),
            Err(error) if error.is_denied() => Ok(Rights::NONE),
            Err(error) => Err(error),
        }
    }

    pub async fn commits(&self) -> Result<Commits, Error> {
        let request = OffsetFetchRequest::default().with_group_id(self.id()).with_topics(None);
        let answer = self.0.ask(request, |answer| {
            let each = answer.topics.iter().flat_map(|topic| &topic.partitions).map(|it| it.error_code);
            first_error([answer.error_code].into_iter().chain(each))
        });
        let (options, mut commits) = (self.0.courier.options(), Commits::new());
        for topic in absent_is_empty(answer.await.map(|(answer, _)| answer.topics))? {
            let Some(name) = options.prefix.strip(&topic.name).map(Arc::<str>::from) else { continue };
            for found in topic.partitions.iter().filter(|found| found.committed_offset >= 0) {
                let commit = Commit {
                    offset: found.committed_offset,
                    metadata: found.metadata.as_deref().unwrap_or_default().into(),
                };
                commits.insert(TopicPartition::new(name.clone(), found.partition_index), commit);
            }
        }
        Ok(commits)
    }

    /// It fails if an attempt went unanswered, since that one may land after later commits.
    pub async fn commit(&self, commits: Commits) -> Result<(), Error> {
        let (options, commits) = (self.0.courier.options(), Vec::from_iter(commits));
        let partition = |(name, commit): &(TopicPartition, Commit)| {
            OffsetCommitRequestPartition::default()
                .with_partition_index(name.partition)
                .with_committed_offset(commit.offset)
                .with_committed_metadata(Some(commit.metadata.clone().into()))
        };
        let topics = commits.chunk_by(|(a, _), (b, _)| a.topic == b.topic).map(|same| {
            let topic = OffsetCommitRequestTopic::default().with_name(options.full_name(&same[0].0.topic));
            topic.with_partitions(same.iter().map(partition).collect())
        });
        let request = OffsetCommitRequest::default().with_group_id(self.id()).with_topics(topics.collect());
        let answer = self.0.ask(request, |answer| {
            first_error(answer.topics.iter().flat_map(|topic| &topic.partitions).map(|it| it.error_code))
        });
        answer.await?.1.map_or(Ok(()), Err)
    }
}

fn first_error(mut codes: impl Iterator<Item = i16>) -> Result<(), Error> {
    codes.try_for_each(|code| check(code, None))
}

fn absent_is_empty<T: Default>(answer: Result<T, Error>) -> Result<T, Error> {
    answer.or_else(|error| if error.code == Code::GroupIdNotFound { Ok(T::default()) } else { Err(error) })
}
