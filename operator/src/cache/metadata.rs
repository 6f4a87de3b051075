//! Reads only those fields of an object's metadata that the operator uses. The other fields are skipped while the object
//! is parsed, so a page of a list never holds them. No I/O.

use std::{collections::BTreeMap, fmt, marker::PhantomData};

use k8s_openapi::apimachinery::pkg::apis::meta::v1::{OwnerReference, Time};
use kube::api::ObjectMeta;
use serde::{
    Deserialize, Deserializer,
    de::{MapAccess, Visitor},
};

use super::usage::{Weighed, weigh_small};
use crate::settings::{BRIDGE_LABEL, CONFIG_HASH_ANNOTATION, SECRETS_HASH_ANNOTATION, TEMPLATE_HASH_ANNOTATION};

/// The only labels and annotations that the operator reads.
const USED_ENTRIES: [&str; 4] =
    [BRIDGE_LABEL, CONFIG_HASH_ANNOTATION, SECRETS_HASH_ANNOTATION, TEMPLATE_HASH_ANNOTATION];
/// The longest value that the operator writes to any of them, which is a bridge's name.
const MAX_VALUE_BYTES: usize = 63;

#[derive(Default, Deserialize)]
#[serde(default, rename_all = "camelCase")]
struct UsedFields {
    name: Option<String>,
    namespace: Option<String>,
    uid: Option<String>,
    resource_version: Option<String>,
    generation: Option<i64>,
    deletion_timestamp: Option<Time>,
    owner_references: Vec<OwnerReference>,
    labels: OwnEntries,
    annotations: OwnEntries,
}

/// For `#[serde(deserialize_with)]` on a field `metadata`.
pub fn used_metadata<'de, D: Deserializer<'de>>(deserializer: D) -> Result<ObjectMeta, D::Error> {
    let fields = UsedFields::deserialize(deserializer)?;
    let controller = fields.owner_references.into_iter().find(|owner| owner.controller == Some(true));
    Ok(ObjectMeta {
        name: fields.name,
        namespace: fields.namespace,
        uid: fields.uid,
        resource_version: fields.resource_version,
        generation: fields.generation,
        deletion_timestamp: fields.deletion_timestamp,
        owner_references: controller.map(|controller| vec![controller]),
        labels: Some(fields.labels.0),
        annotations: Some(fields.annotations.0),
        ..ObjectMeta::default()
    })
}

/// The labels or annotations that are among [`USED_ENTRIES`].
#[derive(Default)]
struct OwnEntries(BTreeMap<String, String>);

impl<'de> Deserialize<'de> for OwnEntries {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_map(Self::default())
    }
}

impl<'de> Visitor<'de> for OwnEntries {
    type Value = Self;

    fn expecting(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("a map of strings")
    }

    fn visit_map<A: MapAccess<'de>>(mut self, mut entries: A) -> Result<Self, A::Error> {
        while let Some((name, value)) = entries.next_entry::<String, String>()? {
            if USED_ENTRIES.contains(&name.as_str()) && value.len() <= MAX_VALUE_BYTES {
                self.0.insert(name, value);
            }
        }
        Ok(self)
    }
}

/// An object of kind `K` as its metadata alone. The API server is asked for no more than that.
#[derive(Clone, Debug, Deserialize)]
#[serde(bound = "")]
pub struct Metadata<K> {
    #[serde(deserialize_with = "used_metadata")]
    pub metadata: ObjectMeta,
    #[serde(skip)]
    _kind: PhantomData<K>,
}

impl<K> Weighed for Metadata<K> {
    fn bytes(&self) -> usize {
        weigh_small(&self.metadata)
    }
}

/// Implements `Resource` for a type with a field `metadata` that stands for an object of kind `K`.
macro_rules! impl_resource {
    ($type:ident, metadata_only: $metadata_only:literal) => {
        impl<K: kube::Resource<DynamicType = ()>> kube::Resource for $type<K> {
            type DynamicType = ();
            type Scope = K::Scope;

            fn metadata_api() -> bool {
                $metadata_only
            }

            fn kind(_: &()) -> std::borrow::Cow<'_, str> {
                K::kind(&())
            }

            fn group(_: &()) -> std::borrow::Cow<'_, str> {
                K::group(&())
            }

            fn version(_: &()) -> std::borrow::Cow<'_, str> {
                K::version(&())
            }

            fn plural(_: &()) -> std::borrow::Cow<'_, str> {
                K::plural(&())
            }

            fn meta(&self) -> &ObjectMeta {
                &self.metadata
            }

            fn meta_mut(&mut self) -> &mut ObjectMeta {
                &mut self.metadata
            }
        }
    };
}
pub(super) use impl_resource;

impl_resource!(Metadata, metadata_only: true);

#[cfg(test)]
mod tests {
    use k8s_openapi::api::core::v1::ConfigMap;
    use serde_json::json;

    use super::*;

    #[test]
    fn the_size_of_a_cached_child_does_not_depend_on_its_content_or_on_the_metadata_of_others() {
        let large = "x".repeat(100_000);
        let cached = |padding: &str| {
            let labels = json!({"kampa.dev/bridge": "orders", "team": padding});
            let metadata = json!({"labels": labels, "annotations": {"kampa.dev/note": padding, "kampa.dev/config-hash": large}, "managedFields": [{"manager": padding}]});
            serde_json::from_value::<Metadata<ConfigMap>>(json!({"metadata": metadata, "data": {"a": padding}}))
                .unwrap()
        };
        assert_eq!(cached(&large).bytes(), cached("").bytes());
        assert_eq!(cached(&large).metadata.labels.unwrap()["kampa.dev/bridge"], "orders");
    }
}
