//! The `KafkaCluster` resource.

use k8s_openapi::apimachinery::pkg::apis::meta::v1::Condition;
use kube::CustomResource;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::{
    properties::ClientProperties,
    security::{Heroku, Mechanism, Sasl, SchemaRegistry, Strimzi, Tls},
};

pub(crate) const ADDRESS_PATTERN: &str = concat!(
    r"^([a-zA-Z0-9._-]+|\[[0-9a-fA-F:.]+\]):",
    "([1-9][0-9]{0,3}|[1-5][0-9]{4}|6[0-4][0-9]{3}|65[0-4][0-9]{2}|655[0-2][0-9]|6553[0-5])$"
);

/// How to reach the cluster.
#[derive(CustomResource, Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[kube(
    group = "kampa.dev",
    version = "v1",
    kind = "KafkaCluster",
    namespaced,
    status = "ClusterStatus",
    shortname = "kcluster",
    category = "kampa",
    doc = "A Kafka cluster that bridges in the same namespace can read from or write to.",
    printcolumn(name = "Ready", type_ = "string", json_path = r#".status.conditions[?(@.type=="Ready")].status"#),
    printcolumn(name = "Reason", type_ = "string", json_path = r#".status.conditions[?(@.type=="Ready")].reason"#),
    printcolumn(name = "Bootstrap", type_ = "string", json_path = ".spec.bootstrapServers[0]"),
    printcolumn(name = "Brokers", type_ = "integer", json_path = ".status.brokers"),
    printcolumn(name = "Cluster ID", type_ = "string", json_path = ".status.clusterId", priority = "1"),
    printcolumn(name = "Age", type_ = "date", json_path = ".metadata.creationTimestamp")
)]
#[serde(rename_all = "camelCase")]
#[schemars(extend("x-kubernetes-validations" = [
    {
        "rule": "[has(self.bootstrapServers), has(self.strimzi), has(self.heroku)].exists_one(given, given)",
        "message": "give exactly one of bootstrapServers, strimzi and heroku",
    },
    {
        "rule": "!has(self.heroku) || !(has(self.tls) || has(self.sasl))",
        "message": "heroku's variables say how to sign in; remove tls and sasl",
    },
    {
        "rule": "!has(self.strimzi) || !has(self.strimzi.user) || !(has(self.sasl) || has(self.tls) && has(self.tls.key))",
        "message": "strimzi.user says how to sign in; remove sasl, tls.certificate and tls.key",
    },
    {
        "rule": "!has(self.sasl) || self.sasl.mechanism != 'AwsMskIam' || has(self.tls)",
        "message": "AwsMskIam needs TLS; add tls: {}",
    },
]))]
pub struct KafkaClusterSpec {
    /// Brokers to make the first connection to, each as `host:port`.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(length(min = 1, max = 64), inner(length(max = 261), pattern(ADDRESS_PATTERN)))]
    pub bootstrap_servers: Vec<String>,
    /// Turns TLS on, even if it is empty.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub tls: Option<Tls>,
    /// Signs in with SASL.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub sasl: Option<Sasl>,
    /// Takes the address, the CA and the credentials from Strimzi's resources, and follows them.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub strimzi: Option<Strimzi>,
    /// Takes the addresses, the certificates and the prefix of topics and groups from a Heroku add-on's variables.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub heroku: Option<Heroku>,
    /// The registry of this cluster's schemas, for bridges with `schemas`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub schema_registry: Option<SchemaRegistry>,
    /// librdkafka properties for every client of this cluster, from an allow list.
    #[serde(default, skip_serializing_if = "ClientProperties::is_empty")]
    pub config: ClientProperties,
}

impl KafkaClusterSpec {
    pub fn uses(&self, mechanism: Mechanism) -> bool {
        self.sasl.as_ref().is_some_and(|sasl| sasl.mechanism == mechanism)
    }
}

/// What the operator's last probe of the cluster found.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct ClusterStatus {
    /// The generation of the spec that this status describes.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub observed_generation: Option<i64>,
    /// `Ready`, and `Reconciling` or `Stalled` while one of them is true.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(extend("x-kubernetes-list-type" = "map", "x-kubernetes-list-map-keys" = ["type"]))]
    pub conditions: Vec<Condition>,
    /// The ID that the cluster reports.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub cluster_id: Option<String>,
    /// How many brokers the cluster reports.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub brokers: Option<i32>,
}
