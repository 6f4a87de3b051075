//! ListGroups, which each broker answers for the groups that it coordinates.

use futures::future::join_all;
use kafka_protocol::messages::{ListGroupsRequest, list_groups_response::ListedGroup as Entry};

use crate::{
    client::{GroupList, RetryingClient},
    error::{Code, Error},
    types::{GroupType, ListedGroup},
    wire::{Metadata, Purpose, check, connection::calls},
};

const OFFSETS_TOPIC: &str = "__consumer_offsets";

calls! {
    ListGroupsRequest: 0 to 5,
}

impl RetryingClient {
    pub(crate) async fn list_groups(&self) -> Result<GroupList, Error> {
        let (options, layout) = (self.options(), self.describe(Some(vec![OFFSETS_TOPIC.into()])).await?);
        let mut list = GroupList { groups: Default::default(), gap: leaderless_groups(&layout) };
        let calls: Vec<_> = layout.addresses().keys().map(|broker| self.list_groups_of(*broker)).collect();
        for entries in join_all(calls).await {
            match entries {
                Ok(entries) => {
                    let own =
                        entries.iter().filter_map(|it| Some((options.prefix.strip(&it.group_id)?.into(), listed(it))));
                    list.groups.extend(own);
                }
                Err(error) => list.gap = Some(error),
            }
        }
        Ok(list)
    }

    async fn list_groups_of(&self, broker: i32) -> Result<Vec<Entry>, Error> {
        let attempt = || {
            let call = self.with(|brokers| {
                brokers.channel(broker, Purpose::Coordinator(0)).call(ListGroupsRequest::default(), i16::MAX)
            });
            async { call.await.and_then(|response| check(response.error_code, None).map(|()| response.groups)) }
        };
        self.retrying(attempt).await.map_err(self.with(|brokers| brokers.error_context(broker)))
    }
}

/// No broker lists the groups of a partition without a leader. It shows only to a principal that may describe the topic.
fn leaderless_groups(layout: &Metadata) -> Option<Error> {
    let (_, topic) = layout.topics().next()?;
    let partition = topic.ok()?.leaders.iter().position(Option::is_none)?;
    let message = format!("partition {partition} of {OFFSETS_TOPIC} has no leader, so its groups are not listed");
    Some(Error::new(Code::CoordinatorNotAvailable, message))
}

/// Brokers give the state from Kafka 2.6 on, and the type from 3.8 on.
fn listed(entry: &Entry) -> ListedGroup {
    let kind = match entry.group_type.to_ascii_lowercase().as_str() {
        "" | "classic" => GroupType::Classic,
        "consumer" => GroupType::Consumer,
        "streams" => GroupType::Streams,
        "share" => GroupType::Share,
        other => GroupType::Other(other.into()),
    };
    let is_empty = ["Empty", "Dead"].iter().any(|state| entry.group_state.eq_ignore_ascii_case(state));
    ListedGroup { kind, may_have_members: !is_empty }
}
