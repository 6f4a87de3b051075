//! A `KafkaCluster`, resolved into the settings and the shared state from which its clients are made.
//!
//! This module uses `security` and `registry`. It may read files and environment variables, but opens no connection.

mod cluster;
mod known;
mod resolve;
mod traffic;

pub use cluster::ClusterConfig;
pub(crate) use known::{Freshness, KnownCluster, Responder};
pub use resolve::{
    Attachments, HashKey, ReferencedObject, ResolveError, ResolvedCluster, Resolver, last_strimzi_status,
    restore_strimzi_status, strimzi_relevant_fields,
};
pub(crate) use traffic::NotifyOnDrop;
pub use traffic::{ConnectStage, Observers, Traffic};
