//! Turns a `KafkaCluster` into Kafka clients, for the relay and the operator alike.
//!
//! [`Surroundings`] resolve a cluster into a [`Connection`]. From it come an [`Admin`], a [`Fetcher`] and a [`Producer`],
//! all on librdkafka. [`wire`] is a client of our own, which moves each [`batch`] whole. [`registry`] is the client of
//! the cluster's schemas.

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
    Admin, ClusterInfo, ConfigChanges, Edge, NewTopic, PerTopic, TopicConfig, TopicId, TopicInfo, TopicPartition,
};
pub use connection::Connection;
pub use error::{Code, Error};
pub use groups::{Commit, Commits, Members, PerGroup};
pub use native::{
    Wake,
    fetcher::{Fetched, Fetcher, Record},
    producer::{Delivery, Destination, Producer},
    sasl::SignedIn,
};
pub use resolve::{Attachments, Object, Resolved, Surroundings, Unusable, strimzi_essence};
pub use security::{Certificate, Hidden};
