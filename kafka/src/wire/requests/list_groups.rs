//! ListGroups, which each broker answers for the groups that it coordinates.

use kafka_protocol::messages::{ListGroupsRequest, list_groups_response};

use super::entries::check;
use crate::{
    error::Error,
    types::{GroupType, ListedGroup},
    wire::BrokerConnection,
};

impl BrokerConnection {
    pub async fn list_groups(self) -> Result<Vec<(String, ListedGroup)>, Error> {
        let response = self.call(ListGroupsRequest::default()).await?;
        check(response.error_code, None)?;
        let groups = response.groups.iter().filter_map(|entry| {
            let name = self.options.prefix.strip(&entry.group_id)?;
            Some((name.into(), listed_group(entry)))
        });
        Ok(groups.collect())
    }
}

/// Brokers give a group's state from Kafka 2.6 on (KIP-518), and its type from 3.8 on.
fn listed_group(entry: &list_groups_response::ListedGroup) -> ListedGroup {
    let kind = match entry.group_type.to_ascii_lowercase().as_str() {
        "" | "classic" => GroupType::Classic,
        "consumer" => GroupType::Consumer,
        "streams" => GroupType::Streams,
        "share" => GroupType::Share,
        other => GroupType::Other(other.into()),
    };
    let is_empty = ["Empty", "Dead"].iter().any(|state| entry.group_state.eq_ignore_ascii_case(state));
    // A group gets its protocol type from its first member, and keeps it.
    let may_have_had_members = !entry.protocol_type.is_empty();
    ListedGroup { kind, may_have_members: !is_empty, may_have_had_members }
}
