//! ShareGroupDescribe: the members of share groups (KIP-932).

use kafka_protocol::messages::ShareGroupDescribeRequest;

use super::entries::{group_entry, members};
use crate::{
    error::{Error, PerGroup},
    types::Members,
    wire::BrokerConnection,
};

impl BrokerConnection {
    pub async fn share_group_members(self, groups: Vec<String>) -> Result<PerGroup<Members>, Error> {
        let options = &self.options;
        let ids = groups.iter().map(|name| options.group_id(name)).collect();
        let response = self.call(ShareGroupDescribeRequest::default().with_group_ids(ids)).await?;
        let entries = response.groups.iter().filter_map(|group| {
            let topics = group.members.iter().flat_map(|member| &member.subscribed_topic_names);
            group_entry(options, &group.group_id, group.error_code, || {
                Ok(members(options, group.members.len(), topics))
            })
        });
        Ok(entries.collect())
    }
}
