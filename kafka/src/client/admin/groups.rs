//! The admin client's methods for groups of every type: listing them, their members and their commits.

use std::collections::{BTreeMap, BTreeSet};

use futures::future::join_all;

use super::{Admin, group_requests::SendPolicy};
use crate::{
    error::{Code, Error, PerGroup},
    types::{Commits, ListedGroup, Members, Rights},
    wire::{BrokerConnection, ConnectionRole, Metadata},
};

const OFFSETS_TOPIC: &str = "__consumer_offsets";

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct GroupList {
    pub groups: BTreeMap<String, ListedGroup>,
    /// Why some groups may be missing, as when one broker has not answered.
    pub gap: Option<Error>,
}

impl Admin {
    /// The groups of every type that the principal may see. The call fails only if no broker gives metadata.
    pub async fn list_groups(&self) -> Result<GroupList, Error> {
        let metadata = self.client().metadata(Some(vec![OFFSETS_TOPIC.into()])).await?;
        let mut list = GroupList { groups: BTreeMap::new(), gap: leaderless_groups(&metadata) };
        let calls: Vec<_> = metadata.addresses().keys().map(|broker| self.list_groups_of(*broker)).collect();
        for result in join_all(calls).await {
            match result {
                Ok(groups) => list.groups.extend(groups),
                Err(error) => list.gap = Some(error),
            }
        }
        Ok(list)
    }

    async fn list_groups_of(&self, broker: i32) -> Result<Vec<(String, ListedGroup)>, Error> {
        let client = self.client();
        let attempt =
            || client.with_brokers(|brokers| brokers.connection(broker, ConnectionRole::Coordinator(0))).list_groups();
        client.retry_query(attempt).await.map_err(client.error_context(broker))
    }

    /// Each group that the principal may see, and whether it may have members. The call fails if any may be missing.
    pub async fn groups(&self) -> Result<BTreeMap<String, bool>, Error> {
        match self.list_groups().await? {
            GroupList { gap: Some(error), .. } => Err(error),
            list => Ok(list.groups.into_iter().map(|(name, group)| (name, group.may_have_members)).collect()),
        }
    }

    /// A group that reads a topic which the principal may not describe has TOPIC_AUTHORIZATION_FAILED, unless it is classic.
    pub async fn members(&self, groups: Vec<String>) -> Result<PerGroup<Members>, Error> {
        // Each group protocol has a request of its own, to which a group of any other protocol does not exist.
        let mut found: PerGroup<Members> = groups.into_iter().map(|name| (name, Ok(Members::default()))).collect();
        self.describe_remaining(&mut found, SendPolicy::READ, BrokerConnection::classic_group_members).await;
        self.describe_remaining(&mut found, SendPolicy::READ, BrokerConnection::consumer_group_members).await;
        self.describe_remaining(&mut found, SendPolicy::READ, BrokerConnection::share_group_members).await;
        let singly = SendPolicy { groups_per_request: 1, ..SendPolicy::READ };
        self.describe_remaining(&mut found, singly, BrokerConnection::streams_group_members).await;
        Ok(found)
    }

    /// The rack that each member of a classic consumer group has subscribed with. No member has one during a rebalance.
    #[doc(hidden)]
    pub async fn member_racks(&self, group: &str) -> Result<Vec<Option<String>>, Error> {
        let send = BrokerConnection::member_racks;
        let mut results = self.client().ask_group_coordinators(vec![group.into()], SendPolicy::READ, send).await;
        results.remove(group).map_or(Ok(Vec::new()), empty_if_not_found)
    }

    /// Removes the members of a classic consumer group that have subscribed with this rack, and returns how many they were.
    #[doc(hidden)]
    pub async fn remove_members_in_rack(&self, group: &str, rack: &str) -> Result<usize, Error> {
        let send = |coordinator: BrokerConnection, _| async move {
            let ids = coordinator.members_in_rack(group, rack).await?;
            let count = ids.len();
            for id in ids {
                coordinator.leave_group(group, id).await?;
            }
            Ok(PerGroup::from([(group.to_owned(), Ok(count))]))
        };
        let mut results = self.client().ask_group_coordinators(vec![group.into()], SendPolicy::READ, send).await;
        results.remove(group).map_or(Ok(0), empty_if_not_found)
    }

    /// Asks about those groups in `found` that have shown neither a member nor an error so far.
    async fn describe_remaining<F>(
        &self,
        found: &mut PerGroup<Members>,
        policy: SendPolicy,
        send: impl Fn(BrokerConnection, Vec<String>) -> F,
    ) where
        F: Future<Output = Result<PerGroup<Members>, Error>>,
    {
        let remaining = found.iter().filter(|(_, members)| matches!(members, Ok(Members { count: 0, .. })));
        let remaining: Vec<String> = remaining.map(|(name, _)| name.clone()).collect();
        for (name, members) in self.client().ask_group_coordinators(remaining, policy, send).await {
            if !members.as_ref().is_err_and(Error::is_unsupported) {
                found.insert(name, empty_if_not_found(members));
            }
        }
    }

    /// Each group's commits. A group that does not exist has none.
    pub async fn commits(&self, groups: Vec<String>) -> Result<PerGroup<Commits>, Error> {
        let results =
            self.client().ask_group_coordinators(groups, SendPolicy::READ, BrokerConnection::offset_fetch).await;
        Ok(results.into_iter().map(|(group, commits)| (group, empty_if_not_found(commits))).collect())
    }

    /// The topics in which each share group has a position, of those that the principal may describe.
    pub async fn share_group_topics(&self, groups: Vec<String>) -> Result<PerGroup<BTreeSet<String>>, Error> {
        Ok(self.client().ask_group_coordinators(groups, SendPolicy::READ, BrokerConnection::share_group_topics).await)
    }

    /// What the principal may do with each group, whether it exists or not.
    pub async fn group_rights(&self, groups: Vec<String>) -> Result<PerGroup<Rights>, Error> {
        let none_if_denied = |error: Error| if error.is_denied() { Ok(Rights::NONE) } else { Err(error) };
        let results =
            self.client().ask_group_coordinators(groups, SendPolicy::READ, BrokerConnection::group_rights).await;
        Ok(results.into_iter().map(|(group, rights)| (group, rights.or_else(none_if_denied))).collect())
    }

    /// Commits offsets for groups without members. A commit that is in doubt fails and is not sent again, since the first
    /// attempt could land after later commits.
    pub async fn commit(&self, commits: Vec<(String, Commits)>) -> Result<PerGroup<()>, Error> {
        let mut by_group: BTreeMap<String, Commits> = BTreeMap::new();
        for (group, commits) in commits {
            by_group.entry(group).or_default().extend(commits);
        }
        let by_group = &by_group;
        let send = |coordinator: BrokerConnection, groups: Vec<String>| async move {
            let mut results = PerGroup::new();
            for group in groups {
                let result = coordinator.offset_commit(&group, &by_group[&group]).await?;
                results.insert(group, result);
            }
            Ok(results)
        };
        let policy = SendPolicy { groups_per_request: 1, is_repeatable: false };
        Ok(self.client().ask_group_coordinators(by_group.keys().cloned().collect(), policy, send).await)
    }
}

/// No broker lists the groups of an offsets partition without a leader. Only a principal that may describe the offsets
/// topic can find that out.
fn leaderless_groups(metadata: &Metadata) -> Option<Error> {
    let (_, topic) = metadata.topics().next()?;
    let partition = topic.ok()?.leaders.iter().position(Option::is_none)?;
    let message = format!("partition {partition} of {OFFSETS_TOPIC} has no leader, so its groups are not listed");
    Some(Error::new(Code::CoordinatorNotAvailable, message))
}

fn empty_if_not_found<T: Default>(result: Result<T, Error>) -> Result<T, Error> {
    match result {
        Err(error) if error.code == Code::GroupIdNotFound => Ok(T::default()),
        result => result,
    }
}
