//! The `pod` part of a bridge's spec. It has only a few chosen fields, because a whole PodSpec would make the CRD too
//! large for a client-side apply. No I/O.

use std::collections::BTreeMap;

use k8s_openapi::api::core::v1::{Affinity, EnvVar, Toleration, TopologySpreadConstraint};
use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema, transform::transform_subschemas};
use serde::{Deserialize, Serialize};

use crate::{
    formats::{QUANTITY_PATTERN, RESOURCE_NAME_PATTERN},
    units::Scalar,
};

/// The settings of a bridge's relay pods.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, rename_all = "camelCase")]
pub struct PodOptions {
    /// The relay container's resource requests and limits. If this is absent, the memory request and limit are derived
    /// from `tuning.buffer`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub resources: Option<Resources>,
    /// Additional labels for the pods. They cannot replace the labels that Kampa sets.
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    #[schemars(extend("maxProperties" = 64))]
    pub labels: BTreeMap<String, String>,
    /// Additional annotations for the pods.
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    #[schemars(extend("maxProperties" = 64))]
    pub annotations: BTreeMap<String, String>,
    /// The pods' service account. Its API token is not mounted.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(length(max = 253), pattern(RESOURCE_NAME_PATTERN))]
    pub service_account_name: Option<String>,
    /// The pods' node selector, as in a Pod spec.
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    #[schemars(extend("maxProperties" = 64))]
    pub node_selector: BTreeMap<String, String>,
    /// The pods' tolerations, as in a Pod spec.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    #[schemars(length(max = 64))]
    pub tolerations: Vec<Toleration>,
    /// The pods' topology spread constraints, as in a Pod spec.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    #[schemars(length(max = 16))]
    pub topology_spread_constraints: Vec<TopologySpreadConstraint>,
    /// The pods' affinity, as in a Pod spec. Each list in it may have up to 32 items, and a list of values up to 256.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(transform = limit_lists)]
    pub affinity: Option<Affinity>,
    /// Creates a PodDisruptionBudget for the pods, so that a drain of several nodes does not evict them all at once.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub disruption_budget: Option<DisruptionBudget>,
    /// The pods' priority class, as in a Pod spec.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(length(max = 253), pattern(RESOURCE_NAME_PATTERN))]
    pub priority_class_name: Option<String>,
    /// Additional environment variables for the relay container, as in a Pod spec. For example, the relay reads
    /// `KAMPA_LOG_LEVEL` and `KAMPA_LOG_FORMAT`.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    #[schemars(length(max = 64))]
    pub env: Vec<EnvVar>,
}

/// The PodDisruptionBudget of a bridge's relay pods.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, rename_all = "camelCase")]
pub struct DisruptionBudget {
    /// How many relays may be unavailable at a time. It cannot be 0, since that would block a drain for ever.
    #[schemars(range(min = 1, max = 1000))]
    pub max_unavailable: i32,
}

impl Default for DisruptionBudget {
    fn default() -> Self {
        Self { max_unavailable: 1 }
    }
}

/// Gives each list in a schema of Kubernetes' own a longest length.
fn limit_lists(schema: &mut Schema) {
    if schema.get("type").is_some_and(|kind| kind == "array") {
        let has_strings = schema.pointer("/items/type").is_some_and(|kind| kind == "string");
        schema.insert("maxItems".into(), if has_strings { 256 } else { 32 }.into());
    }
    transform_subschemas(&mut limit_lists, schema);
}

/// The resource requests and limits of the relay container.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default)]
pub struct Resources {
    /// The resources that the scheduler reserves for the container, such as `cpu: 500m`.
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    #[schemars(schema_with = "quantities")]
    pub requests: BTreeMap<String, Scalar>,
    /// The most that the container may use, such as `memory: 512Mi`.
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    #[schemars(schema_with = "quantities")]
    pub limits: BTreeMap<String, Scalar>,
}

fn quantities(_: &mut SchemaGenerator) -> Schema {
    json_schema!({
        "type": "object",
        "maxProperties": 16,
        "additionalProperties": {"x-kubernetes-int-or-string": true, "maxLength": 32, "pattern": QUANTITY_PATTERN},
    })
}
