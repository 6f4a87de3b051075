//! Turns a `KafkaCluster` into Kafka clients, for the relay and the operator alike.
//!
//! A [`Resolver`] turns the resource into a [`ClusterConfig`], from which every client is made. Each module imports only
//! from those above it in this list:
//!
//! | Module | Job |
//! |---|---|
//! | `types` | Plain data: topics, partitions, groups and ACLs |
//! | `error` | [`Error`], which tells a broker's answer from "not sent" and "in doubt" |
//! | [`batch`] | Record batches and compression codecs |
//! | `dns` | Host names as a pod in another Kubernetes namespace resolves them |
//! | `security` | TLS, SASL credentials and tokens |
//! | [`registry`] | The client of a cluster's schema registry |
//! | `config` | A `KafkaCluster`, resolved into client settings |
//! | [`wire`] | Connections to brokers, and one file for each Kafka request |
//! | [`client`] | Clients that find the right broker and retry: admin, groups, transactions, a reader and a writer |
//! | `deprecated` | The names and items of earlier releases |

mod types;

mod error;

/// Record batches as bytes: checked, restamped, taken apart and built.
pub mod batch {
    // The earlier names are joined to the module here, so that the module itself does not import `deprecated`.
    #[path = "mod.rs"]
    mod current;
    pub use self::current::*;
    pub use crate::deprecated::batch::*;
}

mod dns;

mod security;

/// A client of Confluent's schema registry API.
pub mod registry {
    #[path = "mod.rs"]
    mod current;
    pub use self::current::*;
    pub use crate::deprecated::registry::*;
}

mod config;

/// Kafka's protocol on tokio. Each call on [`wire::Brokers`] is one request, which is never retried.
pub mod wire {
    #[path = "mod.rs"]
    mod current;
    pub use self::current::*;
    pub use crate::deprecated::wire::*;
}

pub mod client;

mod deprecated;

pub use client::{Admin, Authenticated, GroupList};
pub use config::{
    Attachments, ClusterConfig, HashKey, ReferencedObject, ResolveError, ResolvedCluster, Resolver,
    last_strimzi_status, restore_strimzi_status, strimzi_relevant_fields,
};
pub use deprecated::root::*;
#[doc(hidden)]
pub use dns::PodDns;
pub use error::{Code, Error, ErrorKind, PerGroup, PerTopic};
#[doc(hidden)]
pub use security::with_causes;
pub use security::{Certificate, Secret};
pub use types::{
    Acl, ClusterInfo, Commit, Commits, ConfigChanges, GroupType, ListedGroup, LogRange, Members, NewTopic, OffsetSpec,
    Operation, Replication, Resource, Rights, TopicConfig, TopicId, TopicIdPartition, TopicInfo, TopicPartition,
};
