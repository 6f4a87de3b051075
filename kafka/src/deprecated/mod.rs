//! The names and items of earlier releases. They still work, and nothing else in this crate uses them.
//!
//! Each inline module holds what `lib.rs` exports under the path of that name. A renamed enum or tuple struct is
//! re-exported, because a type alias would not carry its variants into a `use`, or its constructor.
#![allow(deprecated)]

mod background;
mod fetcher;
mod methods;
mod producer;
#[cfg(test)]
mod tests;

pub mod root {
    use kampa_crds::security::Strimzi;
    use serde_json::Value;

    pub use super::{
        background::Wake,
        fetcher::{Fetched, Fetcher, Record},
        producer::{Delivery, Destination, Producer},
    };
    #[deprecated(note = "renamed to `HashKey`; other secrets are a `Secret`")]
    pub use crate::config::HashKey as Hidden;
    #[deprecated(note = "renamed to `ReferencedObject`")]
    pub use crate::config::ReferencedObject as Object;
    #[deprecated(note = "renamed to `OffsetSpec`")]
    pub use crate::types::OffsetSpec as Edge;

    #[deprecated(note = "renamed to `ClusterConfig`")]
    pub type Connection = crate::config::ClusterConfig;
    #[deprecated(note = "renamed to `ResolvedCluster`")]
    pub type Resolved = crate::config::ResolvedCluster;
    #[deprecated(note = "renamed to `Authenticated`")]
    pub type SignedIn<T> = crate::client::Authenticated<T>;
    #[deprecated(note = "renamed to `Resolver`")]
    pub type Surroundings = crate::config::Resolver;
    #[deprecated(note = "renamed to `ResolveError`")]
    pub type Unusable = crate::config::ResolveError;

    #[deprecated(note = "renamed to `strimzi_relevant_fields`")]
    pub fn strimzi_essence(resource: &Value, strimzi: &Strimzi) -> Value {
        crate::config::strimzi_relevant_fields(resource, strimzi)
    }
}

pub mod batch {
    #[deprecated(note = "renamed to `BatchError`")]
    pub use crate::batch::BatchError as Flaw;
}

pub mod registry {
    #[deprecated(note = "renamed to `RegisteredSchema`")]
    pub type Listed = crate::registry::RegisteredSchema;
    #[deprecated(note = "renamed to `SubjectVersion`")]
    pub type Listing = crate::registry::SubjectVersion;
}

pub mod wire {

    #[deprecated(note = "renamed to `ConnectStage`")]
    pub use crate::config::ConnectStage as Stage;
    use crate::{
        config::ClusterConfig,
        error::{Code, Error},
    };

    #[deprecated(note = "renamed to `client::RetryingClient`")]
    pub type Courier = crate::client::RetryingClient;
    #[deprecated(note = "renamed to `Metadata`")]
    pub type Layout = crate::wire::Metadata;
    #[deprecated(note = "renamed to `FetchedPartition`")]
    pub type Piece = crate::wire::FetchedPartition;
    #[deprecated(note = "renamed to `kampa_kafka::TopicIdPartition`")]
    pub type Place = crate::types::TopicIdPartition;
    #[deprecated(note = "moved to `client`")]
    pub type Transactions = crate::client::Transactions;
    #[deprecated(note = "renamed to `FetchPartition`")]
    pub type Want = crate::wire::FetchPartition;

    /// The code of an error for a request of which nothing was sent.
    #[deprecated(note = "use `Error::is_not_sent` and `Error::not_sent`")]
    pub const UNSENT: Code = Code::AllBrokersDown;
    /// The code of an error for a request that a broker lacks in the needed version.
    #[deprecated(note = "use `Error::is_unsupported`")]
    pub const TOO_OLD: Code = Code::UnsupportedFeature;

    #[deprecated(note = "moved to `client`")]
    pub async fn has_idempotence(connection: &ClusterConfig) -> Result<bool, Error> {
        crate::client::has_idempotence(connection).await
    }

    #[deprecated(note = "moved to `client`")]
    pub async fn has_transactions(connection: &ClusterConfig) -> Result<bool, Error> {
        crate::client::has_transactions(connection).await
    }
}
