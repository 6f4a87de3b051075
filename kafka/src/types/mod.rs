//! Plain data that the other modules share. It imports none of them, and does no I/O.

mod acls;
mod backoff;
mod groups;
mod prefix;
mod topics;

pub use acls::{Acl, Operation, Resource, Rights};
pub use backoff::Backoff;
pub use groups::{Commit, Commits, GroupType, ListedGroup, Members};
pub(crate) use prefix::Prefix;
pub(crate) use topics::broker_address;
pub use topics::{
    ClusterInfo, ConfigChanges, LogRange, NewTopic, OffsetSpec, Replication, TopicConfig, TopicId, TopicIdPartition,
    TopicInfo, TopicPartition,
};
