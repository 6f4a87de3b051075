//! A group's members and the topics that they read, whichever protocol they use, and the principal's rights on a group.

use kafka_protocol::{
    messages::{
        ConsumerGroupDescribeRequest, ConsumerProtocolAssignment, DescribeGroupsRequest, ShareGroupDescribeRequest,
        TopicName,
    },
    protocol::Decodable,
};

use super::{GroupRequest, absent_is_empty, entry, group_id, streams::StreamsGroupDescribeRequest};
use crate::{
    client::RetryingClient,
    error::{Error, PerGroup},
    types::{Members, Rights},
    wire::{
        Options, check,
        connection::{BrokerConnection, calls},
    },
};

calls! {
    ConsumerGroupDescribeRequest: 0 to 1,
    DescribeGroupsRequest: 0 to 5,
    ShareGroupDescribeRequest: 1 to 1,
    StreamsGroupDescribeRequest: 0 to 0,
}

impl RetryingClient {
    /// Each group protocol has a request of its own, to which a group of any other does not exist.
    pub(crate) async fn members(&self, groups: Vec<String>) -> PerGroup<Members> {
        let mut found: PerGroup<Members> = groups.into_iter().map(|name| (name, Ok(Members::default()))).collect();
        self.describe_rest(&ClassicMembers, &mut found).await;
        self.describe_rest(&ConsumerMembers, &mut found).await;
        self.describe_rest(&ShareMembers, &mut found).await;
        self.describe_rest(&StreamsMembers, &mut found).await;
        found
    }

    /// Asks about those of `found` that have shown neither a member nor an error so far.
    async fn describe_rest(&self, request: &impl GroupRequest<Answer = Members>, found: &mut PerGroup<Members>) {
        let rest = found.iter().filter(|(_, members)| matches!(members, Ok(Members { count: 0, .. })));
        let rest: Vec<String> = rest.map(|(name, _)| name.clone()).collect();
        for (name, members) in self.ask_coordinators(request, rest).await {
            if !members.as_ref().is_err_and(Error::is_unsupported) {
                found.insert(name, absent_is_empty(members));
            }
        }
    }

    pub(crate) async fn group_rights(&self, groups: Vec<String>) -> PerGroup<Rights> {
        let none_if_denied = |error: Error| if error.is_denied() { Ok(Rights::NONE) } else { Err(error) };
        let answers = self.ask_coordinators(&GroupRights, groups).await;
        answers.into_iter().map(|(group, rights)| (group, rights.or_else(none_if_denied))).collect()
    }
}

fn members<'a>(options: &Options, count: usize, topics: impl Iterator<Item = &'a TopicName>) -> Result<Members, Error> {
    let topics = topics.filter(|_| count > 0).filter_map(|name| options.prefix.strip(name));
    Ok(Members { count, topics: topics.map(String::from).collect() })
}

fn describe_groups(options: &Options, groups: &[String]) -> DescribeGroupsRequest {
    DescribeGroupsRequest::default().with_groups(groups.iter().map(|name| group_id(options, name)).collect())
}

struct ClassicMembers;

impl GroupRequest for ClassicMembers {
    type Answer = Members;

    async fn send(
        &self,
        channel: BrokerConnection,
        options: &Options,
        groups: &[String],
    ) -> Result<PerGroup<Members>, Error> {
        let response = channel.call(describe_groups(options, groups), i16::MAX).await?;
        let entries = response.groups.iter().filter_map(|group| {
            let consumers = group.members.iter().filter(|_| &*group.protocol_type == "consumer");
            // An assignment begins with its version, and later ones only add to the first.
            let assignments = consumers.filter_map(|member| {
                ConsumerProtocolAssignment::decode(&mut member.member_assignment.get(2..)?, 0).ok()
            });
            let topics: Vec<TopicName> = assignments.flat_map(|it| it.assigned_partitions).map(|it| it.topic).collect();
            entry(options, &group.group_id, group.error_code, || members(options, group.members.len(), topics.iter()))
        });
        Ok(entries.collect())
    }
}

/// Those of the consumer protocol (KIP-848).
struct ConsumerMembers;

impl GroupRequest for ConsumerMembers {
    type Answer = Members;

    async fn send(
        &self,
        channel: BrokerConnection,
        options: &Options,
        groups: &[String],
    ) -> Result<PerGroup<Members>, Error> {
        let ids = groups.iter().map(|name| group_id(options, name)).collect();
        let response = channel.call(ConsumerGroupDescribeRequest::default().with_group_ids(ids), i16::MAX).await?;
        let entries = response.groups.iter().filter_map(|group| {
            let assigned = group.members.iter().flat_map(|member| &member.assignment.topic_partitions);
            let topics = assigned.map(|assigned| &assigned.topic_name);
            entry(options, &group.group_id, group.error_code, || members(options, group.members.len(), topics))
        });
        Ok(entries.collect())
    }
}

/// Those of a share group (KIP-932).
struct ShareMembers;

impl GroupRequest for ShareMembers {
    type Answer = Members;

    async fn send(
        &self,
        channel: BrokerConnection,
        options: &Options,
        groups: &[String],
    ) -> Result<PerGroup<Members>, Error> {
        let ids = groups.iter().map(|name| group_id(options, name)).collect();
        let response = channel.call(ShareGroupDescribeRequest::default().with_group_ids(ids), i16::MAX).await?;
        let entries = response.groups.iter().filter_map(|group| {
            let topics = group.members.iter().flat_map(|member| &member.subscribed_topic_names);
            entry(options, &group.group_id, group.error_code, || members(options, group.members.len(), topics))
        });
        Ok(entries.collect())
    }
}

/// Those of the streams protocol (KIP-1071).
struct StreamsMembers;

impl GroupRequest for StreamsMembers {
    type Answer = Members;
    const GROUPS: usize = 1;

    async fn send(
        &self,
        channel: BrokerConnection,
        options: &Options,
        groups: &[String],
    ) -> Result<PerGroup<Members>, Error> {
        let mut answers = PerGroup::new();
        for name in groups {
            let request = StreamsGroupDescribeRequest { group: group_id(options, name) };
            let group = channel.call(request, i16::MAX).await?;
            let found =
                check(group.error_code, None).and_then(|()| members(options, group.members, group.topics.iter()));
            answers.insert(name.clone(), found);
        }
        Ok(answers)
    }
}

struct GroupRights;

impl GroupRequest for GroupRights {
    type Answer = Rights;

    async fn send(
        &self,
        channel: BrokerConnection,
        options: &Options,
        groups: &[String],
    ) -> Result<PerGroup<Rights>, Error> {
        let request = describe_groups(options, groups).with_include_authorized_operations(true);
        let response = channel.call(request, i16::MAX).await?;
        let entries = response.groups.iter().filter_map(|group| {
            entry(options, &group.group_id, group.error_code, || Ok(Rights(group.authorized_operations)))
        });
        Ok(entries.collect())
    }
}
