//! Consumer groups.

use std::collections::{BTreeMap, BTreeSet};

use crate::types::TopicPartition;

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
