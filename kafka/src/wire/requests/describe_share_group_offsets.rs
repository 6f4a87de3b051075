//! DescribeShareGroupOffsets: the topics in which share groups have positions (KIP-932).

use std::collections::BTreeSet;

use kafka_protocol::messages::{
    DescribeShareGroupOffsetsRequest, describe_share_group_offsets_request::DescribeShareGroupOffsetsRequestGroup,
};

use super::entries::group_entry;
use crate::{
    error::{Error, PerGroup},
    wire::BrokerConnection,
};

impl BrokerConnection {
    pub async fn share_group_topics(self, groups: Vec<String>) -> Result<PerGroup<BTreeSet<String>>, Error> {
        let options = &self.options;
        let all_topics = |name: &String| {
            DescribeShareGroupOffsetsRequestGroup::default().with_group_id(options.group_id(name)).with_topics(None)
        };
        let request = DescribeShareGroupOffsetsRequest::default().with_groups(groups.iter().map(all_topics).collect());
        let response = self.call(request).await?;
        let entries = response.groups.iter().filter_map(|group| {
            let topics = group.topics.iter().filter_map(|topic| options.prefix.strip(&topic.topic_name));
            group_entry(options, &group.group_id, group.error_code, || Ok(topics.map(String::from).collect()))
        });
        Ok(entries.collect())
    }
}
