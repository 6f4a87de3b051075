//! DescribeGroups: the members of classic groups, and the principal's rights on any group (KIP-430).

use kafka_protocol::messages::{
    ConsumerProtocolAssignment, ConsumerProtocolSubscription, DescribeGroupsRequest, TopicName,
    describe_groups_response::{DescribedGroup, DescribedGroupMember},
};

use super::entries::{check, group_entry, members};
use crate::{
    error::{Error, PerGroup},
    types::{Members, Rights},
    wire::{BrokerConnection, Options, decode_checked},
};

/// The first version of a consumer's subscription that has its rack (KIP-881). Later versions only add fields.
const FIRST_SUBSCRIPTION_WITH_RACK: i16 = 3;

impl BrokerConnection {
    pub async fn classic_group_members(self, groups: Vec<String>) -> Result<PerGroup<Members>, Error> {
        let options = &self.options;
        let response = self.call(request(options, &groups)).await?;
        let entries = response.groups.iter().filter_map(|group| {
            let read = || Ok(members(options, group.members.len(), assigned_topics(group).iter()));
            group_entry(options, &group.group_id, group.error_code, read)
        });
        Ok(entries.collect())
    }

    pub async fn member_racks(self, groups: Vec<String>) -> Result<PerGroup<Vec<Option<String>>>, Error> {
        let response = self.call(request(&self.options, &groups)).await?;
        let entries = response.groups.iter().filter_map(|group| {
            let read = || Ok(group.members.iter().map(rack).collect());
            group_entry(&self.options, &group.group_id, group.error_code, read)
        });
        Ok(entries.collect())
    }

    /// The IDs of a classic group's members that have subscribed with this rack.
    pub async fn members_in_rack(&self, group: &str, wanted: &str) -> Result<Vec<String>, Error> {
        let response = self.call(request(&self.options, &[group.into()])).await?;
        let mut ids = Vec::new();
        for group in &response.groups {
            check(group.error_code, None)?;
            let members = group.members.iter().filter(|member| rack(member).is_some_and(|rack| rack == wanted));
            ids.extend(members.map(|member| member.member_id.to_string()));
        }
        Ok(ids)
    }

    pub async fn group_rights(self, groups: Vec<String>) -> Result<PerGroup<Rights>, Error> {
        let response = self.call(request(&self.options, &groups).with_include_authorized_operations(true)).await?;
        let entries = response.groups.iter().filter_map(|group| {
            group_entry(&self.options, &group.group_id, group.error_code, || Ok(Rights(group.authorized_operations)))
        });
        Ok(entries.collect())
    }
}

fn request(options: &Options, groups: &[String]) -> DescribeGroupsRequest {
    DescribeGroupsRequest::default().with_groups(groups.iter().map(|name| options.group_id(name)).collect())
}

/// The broker passes subscriptions on unread, and leaves them empty during a rebalance.
fn rack(member: &DescribedGroupMember) -> Option<String> {
    let version = i16::from_be_bytes(*member.member_metadata.first_chunk()?);
    if version < FIRST_SUBSCRIPTION_WITH_RACK {
        return None;
    }
    let mut fields = member.member_metadata.slice(size_of::<i16>()..);
    let subscription: ConsumerProtocolSubscription = decode_checked(&mut fields, FIRST_SUBSCRIPTION_WITH_RACK).ok()?;
    subscription.rack_id.map(|rack| rack.to_string())
}

/// The broker passes assignments on unread, so they can hold anything that a client has put there.
fn assigned_topics(group: &DescribedGroup) -> Vec<TopicName> {
    if &*group.protocol_type != "consumer" {
        return Vec::new();
    }
    let mut topics = Vec::new();
    for member in &group.members {
        // An assignment begins with its version, in two bytes. Later versions only add fields to version 0.
        let mut bytes = member.member_assignment.slice(member.member_assignment.len().min(2)..);
        if let Ok(assignment) = decode_checked::<ConsumerProtocolAssignment>(&mut bytes, 0) {
            topics.extend(assignment.assigned_partitions.into_iter().map(|assigned| assigned.topic));
        }
    }
    topics
}
