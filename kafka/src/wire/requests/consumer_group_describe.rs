//! ConsumerGroupDescribe: the members of groups that use the consumer protocol (KIP-848).

use kafka_protocol::messages::ConsumerGroupDescribeRequest;

use super::entries::{group_entry, members};
use crate::{
    error::{Error, PerGroup},
    types::Members,
    wire::BrokerConnection,
};

impl BrokerConnection {
    pub async fn consumer_group_members(self, groups: Vec<String>) -> Result<PerGroup<Members>, Error> {
        let options = &self.options;
        let ids = groups.iter().map(|name| options.group_id(name)).collect();
        let response = self.call(ConsumerGroupDescribeRequest::default().with_group_ids(ids)).await?;
        let entries = response.groups.iter().filter_map(|group| {
            let assigned = group.members.iter().flat_map(|member| &member.assignment.topic_partitions);
            let topics = assigned.map(|assigned| &assigned.topic_name);
            group_entry(options, &group.group_id, group.error_code, || {
                Ok(members(options, group.members.len(), topics))
            })
        });
        Ok(entries.collect())
    }
}
