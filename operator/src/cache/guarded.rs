//! A KafkaBridge or a KafkaCluster as it is cached. One that cannot be read, or that is too large, must not break the
//! watch of all the others. No I/O.

use std::{marker::PhantomData, sync::Arc};

use kampa_crds::condition::READY;
use kube::{Resource, ResourceExt, api::ObjectMeta};
use serde::{Deserialize, de::DeserializeOwned};
use serde_json::{Value, json};

use super::{
    metadata::{impl_resource, used_metadata},
    usage::Weighed,
};

/// The message of `Ready` for a resource that is cached only as a placeholder.
pub const OVER_LIMIT_MESSAGE: &str = "the operator ignores this resource, because it does not fit in the cache for \
    this namespace; delete or shrink some resources of its kind, or raise the chart's cachePerNamespace";
/// A larger resource is not parsed at all, since a page of a list holds several before any is counted.
const MAX_RESOURCE_BYTES: usize = 8 << 20;

#[derive(Clone, Debug, Deserialize)]
#[serde(from = "Untyped", bound = "K: DeserializeOwned")]
pub struct Guarded<K> {
    pub metadata: ObjectMeta,
    pub content: Content<K>,
    /// Whether the status has [`OVER_LIMIT_MESSAGE`] for the current generation.
    pub is_reported_over_limit: bool,
    bytes: usize,
}

#[derive(Clone, Debug)]
pub enum Content<K> {
    Read(Arc<K>),
    /// Why it could not be deserialized, as when only a newer CRD allows it.
    Unreadable(String),
    OverLimit,
}

#[derive(Deserialize)]
struct Untyped {
    #[serde(deserialize_with = "used_metadata")]
    metadata: ObjectMeta,
    #[serde(default)]
    spec: Value,
    #[serde(default)]
    status: Value,
}

impl<K: DeserializeOwned> From<Untyped> for Guarded<K> {
    fn from(Untyped { metadata, spec, status }: Untyped) -> Self {
        let metadata = ObjectMeta { labels: None, annotations: None, ..metadata };
        let mut conditions = status["conditions"].as_array().into_iter().flatten();
        let is_reported_over_limit = status["observedGeneration"].as_i64() == metadata.generation
            && conditions.any(|condition| condition["type"] == READY && condition["message"] == OVER_LIMIT_MESSAGE);
        let mut document = json!({"metadata": metadata});
        document["spec"] = spec;
        document["status"] = status;
        let bytes = size_of::<K>() + weigh(&document);
        if bytes > MAX_RESOURCE_BYTES {
            return Self { metadata, content: Content::OverLimit, is_reported_over_limit, bytes: usize::MAX };
        }
        let content = match serde_json::from_value(document) {
            Ok(resource) => Content::Read(Arc::new(resource)),
            Err(error) => Content::Unreadable(error.to_string()),
        };
        Self { metadata, content, is_reported_over_limit, bytes }
    }
}

/// About how much memory a value takes once it is parsed into structs, vectors and strings.
fn weigh(value: &Value) -> usize {
    match value {
        Value::String(text) => 48 + text.len(),
        Value::Array(items) => items.iter().map(weigh).sum(),
        Value::Object(fields) => 128 + fields.iter().map(|(name, field)| 24 + name.len() + weigh(field)).sum::<usize>(),
        Value::Null | Value::Bool(_) | Value::Number(_) => 8,
    }
}

impl<K> Weighed for Guarded<K> {
    fn bytes(&self) -> usize {
        self.bytes
    }

    fn placeholder(&self) -> Option<Self> {
        Some(Self { metadata: self.metadata.clone(), content: Content::OverLimit, ..*self })
    }
}

impl<K: Resource<DynamicType = ()>> Guarded<K> {
    /// The resource, if it is cached whole. One that could not be deserialized gets a line in the log.
    pub fn readable(&self) -> Option<&Arc<K>> {
        match &self.content {
            Content::Read(resource) => Some(resource),
            Content::Unreadable(error) => {
                let kind = K::kind(&());
                tracing::error!("this version cannot read {kind} {}, and leaves it alone: {error}", self.name_any());
                None
            }
            Content::OverLimit => None,
        }
    }
}

impl_resource!(Guarded, metadata_only: false);

/// A resource of kind `K` without its spec.
#[derive(Clone, Debug, Deserialize)]
#[serde(bound = "")]
pub struct StatusOnly<K> {
    #[serde(deserialize_with = "used_metadata")]
    metadata: ObjectMeta,
    #[serde(default)]
    pub status: Value,
    #[serde(skip)]
    _kind: PhantomData<K>,
}

impl_resource!(StatusOnly, metadata_only: false);
