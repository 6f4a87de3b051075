//! Groups of every type, their members and their commits.

use std::collections::{BTreeMap, BTreeSet};

use crate::{
    client::Admin,
    error::{Error, PerGroup},
    types::{Commits, ListedGroup, Members, Rights},
};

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
