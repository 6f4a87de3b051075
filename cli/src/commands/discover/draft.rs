//! Drafts the resources that would migrate one cluster. No I/O.
//!
//! The target's address is a placeholder that fails validation, so a draft cannot be applied by accident.

use std::collections::BTreeSet;

use kampa_crds::security::{Mechanism, SecretRef};
use serde_json::{Value, json};

use super::{clusters::Cluster, strimzi::Kafka};

pub struct Draft {
    /// The name of the bridge and of its source cluster.
    pub name: String,
    /// The source's KafkaCluster, the target's KafkaCluster and the KafkaBridge.
    pub resources: [Value; 3],
    pub notes: Vec<String>,
}

/// `in_cluster` says whether the bridge will run in the source's Kubernetes cluster. The draft's name is added to
/// `used_names`.
pub fn for_cluster(cluster: &Cluster<'_>, in_cluster: bool, used_names: &mut BTreeSet<String>) -> Draft {
    let name = unique_name(cluster, used_names);
    let mut notes = Vec::new();
    let source = source_spec(cluster, in_cluster, &mut notes);
    let topics = if cluster.topics.is_empty() {
        json!({"patterns": [".*"]})
    } else {
        notes.push("only the topics that are named here were found; `kampa plan` lists those that are left out".into());
        json!({"names": cluster.topics})
    };
    let target = format!("{name}-new");
    let bridge = json!({
        "source": {"cluster": name},
        "target": {"cluster": target},
        "topics": topics,
        "groups": {"patterns": [".*"]},
    });
    // Strimzi's resources can only be referred to from their own namespace.
    let namespace = cluster.kafka.map(|kafka| kafka.namespace).filter(|namespace| in_cluster && !namespace.is_empty());
    let resource = |kind, name: &str, spec| {
        let metadata =
            namespace.map_or(json!({"name": name}), |namespace| json!({"name": name, "namespace": namespace}));
        json!({"apiVersion": "kampa.dev/v1", "kind": kind, "metadata": metadata, "spec": spec})
    };
    Draft {
        resources: [
            resource("KafkaCluster", &name, source),
            resource("KafkaCluster", &target, placeholder_address("the target's")),
            resource("KafkaBridge", &name, bridge),
        ],
        notes: notes.iter().map(|note| format!("{name}: {note}.")).collect(),
        name,
    }
}

/// Names the draft after Strimzi's cluster, or else after the first label of its host name, with a number if needed.
fn unique_name(cluster: &Cluster<'_>, used_names: &mut BTreeSet<String>) -> String {
    let host = cluster.addresses.first().and_then(|address| address.split(['.', ':']).next());
    let mut stem = cluster.kafka.map(|kafka| kafka.name).or(host).unwrap_or_default().to_lowercase().replace('_', "-");
    if !stem.starts_with(|c: char| c.is_ascii_lowercase()) || stem.len() > 50 {
        stem = "kafka".into();
    }
    let mut name = stem.clone();
    let mut number = 1;
    while used_names.contains(&name) {
        number += 1;
        name = format!("{stem}-{number}");
    }
    used_names.insert(name.clone());
    name
}

/// The spec of the source's KafkaCluster.
fn source_spec(cluster: &Cluster<'_>, in_cluster: bool, notes: &mut Vec<String>) -> Value {
    if let Some(kafka) = cluster.kafka {
        match kafka.best_listener(in_cluster) {
            Some(listener) if in_cluster => return by_reference(kafka, listener),
            Some(listener) => return by_address(kafka, listener, notes),
            None if !kafka.resource.is_null() => {
                notes.push(
                    "it has no listener that another Kubernetes cluster can reach; add one, or give --in-cluster"
                        .into(),
                );
                return placeholder_address("an external listener's");
            }
            None => {}
        }
    }
    if cluster.addresses.is_empty() {
        return placeholder_address("the source's");
    }
    notes.push(
        "these are the addresses that its workloads use; check that the relays can reach them, and add any tls \
         and sasl settings"
            .into(),
    );
    json!({"bootstrapServers": cluster.addresses})
}

fn placeholder_address(whose: &str) -> Value {
    json!({"bootstrapServers": [format!("<{whose} host:port>")]})
}

/// A spec that refers to Strimzi's resources, for a bridge in the same namespace.
fn by_reference(kafka: &Kafka<'_>, listener: &Value) -> Value {
    let mut spec = json!({"strimzi": {"kafka": kafka.name, "listener": listener["name"]}});
    match listener["authentication"]["type"].as_str() {
        Some("tls" | "scram-sha-512") => spec["strimzi"]["user"] = json!("<a KafkaUser>"),
        Some(other) => spec["sasl"] = placeholder_sasl(other),
        None => {}
    }
    spec
}

/// A spec that spells out the listener's address and security, for a bridge in another Kubernetes cluster.
fn by_address(kafka: &Kafka<'_>, listener: &Value, notes: &mut Vec<String>) -> Value {
    let name = listener["name"].as_str().unwrap_or_default();
    let addresses = kafka.addresses(listener);
    let mut spec = if addresses.is_empty() {
        placeholder_address(&format!("listener {name}'s"))
    } else {
        json!({"bootstrapServers": addresses})
    };
    notes.push(format!("its listener {name} is the one that another Kubernetes cluster can reach"));
    if listener["tls"] == true {
        // A listener with a certificate of its own is not signed by the cluster's CA.
        let secret = if listener["configuration"]["brokerCertChainAndKey"].is_object() {
            "<a Secret with the listener's CA>".into()
        } else {
            format!("{}-cluster-ca-cert", kafka.name)
        };
        spec["tls"] = json!({"trust": [SecretRef::key(&secret, "ca.crt")]});
    }
    let user_secret = |key| json!(SecretRef::key("<a KafkaUser's Secret>", key));
    match listener["authentication"]["type"].as_str() {
        Some("tls") => {
            spec["tls"]["certificate"] = user_secret("user.crt");
            spec["tls"]["key"] = user_secret("user.key");
        }
        Some("scram-sha-512") => {
            let password = user_secret("password");
            spec["sasl"] =
                json!({"mechanism": Mechanism::ScramSha512, "username": "<a KafkaUser>", "password": password});
        }
        Some(other) => spec["sasl"] = placeholder_sasl(other),
        None => {}
    }
    if spec.get("tls").or(spec.get("sasl")).is_some() {
        notes.push("copy the Secrets that it names to the bridge's namespace".into());
    }
    spec
}

fn placeholder_sasl(kind: &str) -> Value {
    json!({"mechanism": format!("<the mechanism of its {kind} authentication>")})
}
