//! Consumer groups, their members and their commits.

use std::collections::{BTreeMap, BTreeSet};

use futures::{StreamExt, stream};
use tokio::time::{Instant, timeout_at};

use crate::{
    Admin, Code, Error, Rights, TopicPartition,
    admin::{CHANGE, QUESTION, with_retries},
    native::groups as native,
    wire::Group,
};

/// How many groups are asked about at a time.
const AT_ONCE: usize = 64;
/// The most connections that one call is spread over, and the fewest groups that are worth one. A broker takes one request
/// at a time from each, and answers a commit only when it is replicated.
const CONNECTIONS: usize = 8;
const SMALLEST_PART: usize = 50;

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
    /// The topics assigned to them. There may be none during a rebalance.
    pub topics: BTreeSet<String>,
}

impl Admin {
    /// All consumer groups that the principal may see, and for each whether it may have members.
    pub async fn groups(&self) -> Result<BTreeMap<String, bool>, Error> {
        self.call(|client| with_retries(|timeout| native::list_groups(client, timeout))).await
    }

    pub async fn members(&self, groups: Vec<String>) -> Result<PerGroup<Members>, Error> {
        self.ask_each(
            groups.into_iter().map(|name| (name, ())).collect(),
            |group, ()| async move { group.members().await },
        )
        .await
    }

    /// Each group's commits. A group that does not exist has none.
    pub async fn commits(&self, groups: Vec<String>) -> Result<PerGroup<Commits>, Error> {
        self.ask_each(
            groups.into_iter().map(|name| (name, ())).collect(),
            |group, ()| async move { group.commits().await },
        )
        .await
    }

    /// What the principal may do with each group, whether it exists or not.
    pub async fn group_rights(&self, groups: Vec<String>) -> Result<PerGroup<Rights>, Error> {
        self.ask_each(
            groups.into_iter().map(|name| (name, ())).collect(),
            |group, ()| async move { group.rights().await },
        )
        .await
    }

    /// Commits for groups without members.
    pub async fn commit(&self, commits: Vec<(String, Commits)>) -> Result<PerGroup<()>, Error> {
        self.ask_each(commits, |group, commits| async move { group.commit(commits).await }).await
    }

    async fn ask_each<I, T, F: Future<Output = Result<T, Error>>>(
        &self,
        groups: Vec<(String, I)>,
        ask: impl Fn(Group, I) -> F,
    ) -> Result<PerGroup<T>, Error> {
        let (courier, deadline) = (self.courier()?, Instant::now() + CHANGE);
        let connections = groups.len().div_ceil(SMALLEST_PART).min(CONNECTIONS);
        let call = |(index, (name, item)): (usize, (String, I))| {
            let asked = (Instant::now() < deadline)
                .then(|| ask(Group::new(&courier, &name, index % connections, QUESTION), item));
            async move {
                let answer = match asked {
                    Some(asked) => timeout_at(deadline, asked).await.ok(),
                    None => None,
                };
                (
                    name,
                    answer
                        .unwrap_or_else(|| Err(Error::new(Code::OperationTimedOut, "its coordinator does not answer"))),
                )
            }
        };
        Ok(stream::iter(groups).enumerate().map(call).buffer_unordered(AT_ONCE).collect().await)
    }
}
