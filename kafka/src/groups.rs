//! Groups of every type, their members and their commits.

use std::collections::{BTreeMap, BTreeSet};

use crate::{Admin, Error, Rights, TopicPartition};

/// An answer for each group that was asked about.
pub type PerGroup<T> = BTreeMap<String, Result<T, Error>>;
pub type Commits = BTreeMap<TopicPartition, Commit>;

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Commit {
    /// The next offset to read.
    pub offset: i64,
    pub metadata: String,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Members {
    pub count: usize,
    /// The topics that they read. There may be none during a rebalance.
    pub topics: BTreeSet<String>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum GroupType {
    Classic,
    /// KIP-848.
    Consumer,
    /// KIP-1071.
    Streams,
    /// KIP-932.
    Share,
    /// One that came after this version of Kampa, by the broker's name for it.
    Other(String),
}

impl GroupType {
    /// Whether the group's positions are commits, as OffsetFetch gives them.
    pub fn has_commits(&self) -> bool {
        matches!(self, Self::Classic | Self::Consumer | Self::Streams)
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ListedGroup {
    pub kind: GroupType,
    pub may_have_members: bool,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct GroupList {
    pub groups: BTreeMap<String, ListedGroup>,
    /// Why some groups may be missing, as when one broker has not answered.
    pub gap: Option<Error>,
}

impl Admin {
    /// The groups of every type that the principal may see. It fails only if no broker gives metadata.
    pub async fn list_groups(&self) -> Result<GroupList, Error> {
        self.courier()?.list_groups().await
    }

    /// The same groups, and for each whether it may have members. It fails if any may be missing.
    pub async fn groups(&self) -> Result<BTreeMap<String, bool>, Error> {
        match self.list_groups().await? {
            GroupList { gap: Some(error), .. } => Err(error),
            list => Ok(list.groups.into_iter().map(|(name, group)| (name, group.may_have_members)).collect()),
        }
    }

    /// A group that reads a topic which the principal may not describe has TOPIC_AUTHORIZATION_FAILED, unless it is classic.
    pub async fn members(&self, groups: Vec<String>) -> Result<PerGroup<Members>, Error> {
        Ok(self.courier()?.members(groups).await)
    }

    /// Each group's commits. A group that does not exist has none.
    pub async fn commits(&self, groups: Vec<String>) -> Result<PerGroup<Commits>, Error> {
        Ok(self.courier()?.commits(groups).await)
    }

    /// The topics in which each share group has a position, of those that the principal may describe.
    pub async fn share_group_topics(&self, groups: Vec<String>) -> Result<PerGroup<BTreeSet<String>>, Error> {
        Ok(self.courier()?.share_group_topics(groups).await)
    }

    /// What the principal may do with each group, whether it exists or not.
    pub async fn group_rights(&self, groups: Vec<String>) -> Result<PerGroup<Rights>, Error> {
        Ok(self.courier()?.group_rights(groups).await)
    }

    /// Commits for groups without members.
    pub async fn commit(&self, commits: Vec<(String, Commits)>) -> Result<PerGroup<()>, Error> {
        let mut by_group: BTreeMap<String, Commits> = BTreeMap::new();
        for (group, commits) in commits {
            by_group.entry(group).or_default().extend(commits);
        }
        Ok(self.courier()?.commit(by_group).await)
    }
}
