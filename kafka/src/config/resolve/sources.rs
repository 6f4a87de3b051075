//! What a spec's references can lead to, and the error for one that leads nowhere. Plain data.

use std::collections::BTreeMap;

use kampa_crds::Reason;
use serde_json::Value;

use crate::dns::PodDns;

/// Resolves the references in a spec. It holds the objects of one namespace that they can lead to.
#[derive(Clone, Default)]
pub struct Resolver {
    /// Each Secret's data, by the Secret's name.
    pub secrets: BTreeMap<String, BTreeMap<String, Vec<u8>>>,
    /// Each ConfigMap's data, by the ConfigMap's name.
    pub config_maps: BTreeMap<String, BTreeMap<String, Vec<u8>>>,
    /// Strimzi's `Kafka` and `KafkaUser` resources.
    pub resources: BTreeMap<ReferencedObject, Value>,
    /// Whether this process's files and variables may be read.
    pub local: bool,
    /// Set if the clients are to connect on behalf of the pods of another namespace, as the operator's probes do.
    #[doc(hidden)]
    pub on_behalf_of: Option<PodDns>,
}

/// A Kubernetes object in the cluster's namespace, by its kind and name.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum ReferencedObject {
    Secret(String),
    ConfigMap(String),
    Kafka(String),
    KafkaUser(String),
}

/// Why a spec cannot be resolved. The message never holds a secret.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{field}: {message}")]
pub struct ResolveError {
    pub reason: Reason,
    /// The path of the field at fault, such as `spec.tls.key`.
    pub field: String,
    pub message: String,
    /// The object that the resolver lacks, if that is the cause.
    pub missing: Option<ReferencedObject>,
}

impl ResolveError {
    pub(super) fn new(reason: Reason, field: &str, message: impl Into<String>) -> Self {
        Self { reason, field: field.into(), message: message.into(), missing: None }
    }

    /// Whether something that the spec refers to is missing, as opposed to being invalid.
    pub fn is_not_found(&self) -> bool {
        matches!(self.reason, Reason::SecretNotFound | Reason::StrimziNotReady | Reason::ModuleNotFound)
    }
}
