//! The `KafkaCluster` resource. Its TLS and SASL settings are in [`security`](crate::security). No I/O.

use k8s_openapi::apimachinery::pkg::apis::meta::v1::Condition;
use kube::CustomResource;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::{
    formats::ADDRESS_PATTERN,
    properties::ClientProperties,
    security::{Heroku, Mechanism, Sasl, SchemaRegistry, Strimzi, Tls},
};

/// How to connect and authenticate to the cluster.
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
        "message": "heroku already provides the TLS settings and the credentials; remove tls and sasl",
    },
    {
        "rule": "!has(self.strimzi) || !has(self.strimzi.user) || !(has(self.sasl) || has(self.tls) && has(self.tls.key))",
        "message": "strimzi.user already provides the credentials; remove sasl, tls.certificate and tls.key",
    },
    {
        "rule": "!has(self.sasl) || self.sasl.mechanism != 'AwsMskIam' || has(self.tls)",
        "message": "AwsMskIam needs TLS; add tls: {}",
    },
]))]
pub struct KafkaClusterSpec {
    /// The brokers to use for the first connection, each as `host:port`.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(length(min = 1, max = 64), inner(length(max = 261), pattern(ADDRESS_PATTERN)))]
    pub bootstrap_servers: Vec<String>,
    /// The TLS settings. TLS is on whenever this field is present, even as `{}`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub tls: Option<Tls>,
    /// The SASL mechanism and credentials with which to authenticate.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub sasl: Option<Sasl>,
    /// Reads the address, the CA and the credentials from Strimzi's resources, and picks up changes to them.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub strimzi: Option<Strimzi>,
    /// Reads the addresses, the certificates and the prefix of topic and group names from a Heroku add-on's config
    /// variables.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub heroku: Option<Heroku>,
    /// This cluster's schema registry. Bridges that have `schemas` need it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub schema_registry: Option<SchemaRegistry>,
    /// librdkafka properties for every client of this cluster. Only the properties on an allow list are accepted.
    #[serde(default, skip_serializing_if = "ClientProperties::is_empty")]
    pub config: ClientProperties,
}

impl KafkaClusterSpec {
    /// Whether clients authenticate to the cluster with this SASL mechanism.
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
    /// The conditions. `Ready` is always present, and `Reconciling` and `Stalled` are present only while they are true.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(extend("x-kubernetes-list-type" = "map", "x-kubernetes-list-map-keys" = ["type"]))]
    pub conditions: Vec<Condition>,
    /// The cluster ID that the brokers report.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub cluster_id: Option<String>,
    /// The number of brokers that the cluster reports.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub brokers: Option<i32>,
    /// What Strimzi last reported for `spec.strimzi`. Strimzi removes this from the status of its own resources while
    /// their reconciliation fails or is paused, and Kampa then goes on using it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub strimzi: Option<StrimziStatus>,
}

/// The parts of the status of Strimzi's resources that a client needs.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, rename_all = "camelCase")]
pub struct StrimziStatus {
    /// The name of the `Kafka` resource.
    pub kafka: String,
    /// The name of the listener.
    pub listener: String,
    /// The listener's addresses, separated by commas.
    pub bootstrap_servers: String,
    /// The listener's certificates, if they are not from Strimzi's cluster CA.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub certificates: Vec<String>,
    /// The name of the `KafkaUser` resource.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub user: Option<String>,
    /// The user's name in Kafka.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub username: Option<String>,
    /// The name of the Secret with the user's credentials.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub secret: Option<String>,
}
