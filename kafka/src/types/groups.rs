//! Groups, their members and their commits, as plain data.

use std::collections::{BTreeMap, BTreeSet};

use crate::types::TopicPartition;

/// One group's committed offsets.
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
    /// The topics that the members read. There may be none during a rebalance.
    pub topics: BTreeSet<String>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum GroupType {
    Classic,
    /// The consumer protocol (KIP-848).
    Consumer,
    /// The streams protocol (KIP-1071).
    Streams,
    /// A share group (KIP-932).
    Share,
    /// A type that came after this version of Kampa, by the broker's name for it.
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
    /// `false` only if the broker says that the group is empty or dead.
    pub may_have_members: bool,
    /// `false` only if no member has ever joined the group, so that all its commits came from outside it.
    pub may_have_had_members: bool,
}
