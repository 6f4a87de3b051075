//! Turns a `KafkaCluster` into Kafka clients, for the relay and the operator alike.
//!
//! [`Surroundings`] resolve a cluster into a [`Connection`]. From it come a [`Fetcher`] and a [`Producer`] on librdkafka,
//! and an [`Admin`]. [`wire`] is a client of our own, which moves each [`batch`] whole, and which the `Admin` uses for
//! metadata, offsets and groups. [`registry`] is the client of the cluster's schemas.

mod acls;
mod admin;
pub mod batch;
mod connection;
mod error;
mod groups;
mod native;
mod prefix;
pub mod registry;
mod resolve;
mod security;
pub mod wire;

pub use acls::{Acl, Operation, Resource, Rights};
pub use admin::{
    Admin, ClusterInfo, ConfigChanges, Edge, LogRange, NewTopic, PerTopic, Replication, TopicConfig, TopicId,
    TopicInfo, TopicPartition,
};
pub use connection::Connection;
pub use error::{Code, Error};
pub use groups::{Commit, Commits, GroupList, GroupType, ListedGroup, Members, PerGroup};
pub use native::{
    Wake,
    fetcher::{Fetched, Fetcher, Record},
    producer::{Delivery, Destination, Producer},
    sasl::SignedIn,
};
pub use resolve::{Attachments, Object, Resolved, Surroundings, Unusable, strimzi_essence};
pub use security::{Certificate, Hidden};
