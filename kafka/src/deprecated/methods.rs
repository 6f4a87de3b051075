//! The earlier names of methods and constants. Each forwards to the current one.

use std::sync::Arc;

use kampa_crds::properties::{ClientProperties, Scope};
use rdkafka::ClientConfig;

use crate::{
    batch::Batch,
    client::{Admin, Transactions},
    config::{ClusterConfig, HashKey, ResolveError},
    error::{Error, PerTopic},
    registry::{RegisteredSchema, Registry, RegistryError, SubjectVersion},
    security::Secret,
    types::{NewTopic, Rights},
    wire::{Brokers, Metadata},
};

impl Admin {
    #[deprecated(note = "renamed to `validate_topics`")]
    pub async fn rehearse_topics(&self, topics: Vec<NewTopic>) -> Result<PerTopic<()>, Error> {
        self.validate_topics(topics).await
    }
}

impl Batch {
    #[deprecated(note = "renamed to `is_forwardable`")]
    pub fn is_portable(&self) -> bool {
        self.is_forwardable()
    }
}

impl Brokers {
    #[deprecated(note = "renamed to `has_pre_2_3_broker`")]
    pub fn is_dated(&self) -> bool {
        self.has_pre_2_3_broker()
    }

    #[deprecated(note = "renamed to `metadata`")]
    pub fn layout(&mut self, topics: Vec<Arc<str>>) -> impl Future<Output = Result<Metadata, Error>> + use<> {
        self.metadata(topics)
    }

    #[deprecated(note = "renamed to `update_addresses`")]
    pub fn follow(&mut self, layout: &Metadata) {
        self.update_addresses(layout);
    }
}

impl ClusterConfig {
    #[deprecated(note = "renamed to `with_properties`")]
    pub fn with(self, properties: &ClientProperties) -> Self {
        self.with_properties(properties)
    }

    #[deprecated(note = "renamed to `librdkafka_config`")]
    pub fn config(&self, scope: Scope, settings: &[(&str, &str)]) -> ClientConfig {
        self.librdkafka_config(scope, settings)
    }

    #[deprecated(note = "renamed to `check_properties`")]
    pub fn check(properties: &ClientProperties) -> Result<(), Error> {
        Self::check_properties(properties)
    }
}

impl Error {
    #[deprecated(note = "renamed to `is_fatal`")]
    pub fn is_lasting(&self) -> bool {
        self.is_fatal()
    }
}

impl HashKey {
    #[deprecated(note = "use `Secret::scrub`")]
    pub fn scrub(&self, words: &str) -> String {
        Secret::new(self.0.clone()).scrub(words)
    }
}

impl Registry {
    #[deprecated(note = "renamed to `subject_versions`")]
    pub async fn listings(&self, id: i32) -> Result<Vec<SubjectVersion>, RegistryError> {
        self.subject_versions(id).await
    }

    #[deprecated(note = "renamed to `registered`")]
    pub async fn listed(&self, at: &SubjectVersion) -> Result<Option<RegisteredSchema>, RegistryError> {
        self.registered(at).await
    }
}

impl ResolveError {
    #[deprecated(note = "renamed to `is_not_found`")]
    pub fn is_absence(&self) -> bool {
        self.is_not_found()
    }
}

impl Rights {
    #[deprecated(note = "renamed to `UNKNOWN`")]
    pub const UNTOLD: Self = Self::UNKNOWN;
}

impl Transactions {
    #[deprecated(note = "renamed to `poison`")]
    pub fn spoil(&self, cause: Error) -> Error {
        self.poison(cause)
    }

    #[deprecated(note = "renamed to `poisoned`")]
    pub async fn spoiled(&self) -> Error {
        self.poisoned().await
    }
}

// Released code may rely on these, which the types had by themselves while they used the standard library's locks.
impl std::panic::UnwindSafe for crate::client::RetryingClient {}
impl std::panic::RefUnwindSafe for crate::client::RetryingClient {}
impl<T: std::panic::UnwindSafe> std::panic::UnwindSafe for crate::client::Authenticated<T> {}
impl<T: std::panic::RefUnwindSafe> std::panic::RefUnwindSafe for crate::client::Authenticated<T> {}
