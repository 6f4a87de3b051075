//! Drafts the resources that would migrate one cluster. The target's address is a placeholder that is not valid, so
//! a draft cannot be applied by mistake.

use std::collections::BTreeSet;

use kampa_crds::security::{Mechanism, SecretRef};
use serde_json::{Value, json};

use super::{Cluster, strimzi::Kafka};

pub struct Draft {
    pub name: String,
    pub resources: [Value; 3],
    pub notes: Vec<String>,
}

/// `inside` says whether the bridge runs in the source's Kubernetes cluster. Its name is one that is not yet `taken`.
pub fn of(cluster: &Cluster<'_>, inside: bool, taken: &mut BTreeSet<String>) -> Draft {
    let host = cluster.addresses.first().and_then(|address| address.split(['.', ':']).next());
    let stem = cluster.kafka.map(|kafka| kafka.name).or(host).unwrap_or_default().to_lowercase().replace('_', "-");
    let stem =
        if stem.starts_with(|c: char| c.is_ascii_lowercase()) && stem.len() <= 50 { stem } else { "kafka".into() };
    let mut names = (1..).map(|number| if number == 1 { stem.clone() } else { format!("{stem}-{number}") });
    let (name, mut notes) = (names.find(|name| taken.insert(name.clone())).unwrap_or_default(), Vec::new());

    let source = match cluster.kafka.and_then(|kafka| Some((kafka, kafka.listener(inside)?))) {
        Some((kafka, listener)) if inside => by_reference(kafka, listener),
        Some((kafka, listener)) => by_address(kafka, listener, &mut notes),
        None if cluster.kafka.is_some_and(|kafka| !kafka.resource.is_null()) => {
            notes.push(
                "it has no listener that another Kubernetes cluster can reach; add one, or give --in-cluster".into(),
            );
            unknown("an external listener's")
        }
        None if cluster.addresses.is_empty() => unknown("the source's"),
        None => {
            notes.push(
                "these are its workloads' addresses; see that the relays reach them, and add any tls and sasl".into(),
            );
            json!({"bootstrapServers": cluster.addresses})
        }
    };
    let topics = match cluster.topics.is_empty() {
        true => json!({"patterns": [".*"]}),
        false => {
            notes.push(
                "only the topics that are named here were found; `kampa plan` lists those that are left out".into(),
            );
            json!({"names": cluster.topics})
        }
    };
    let target = format!("{name}-new");
    let bridge = json!({"source": {"cluster": name}, "target": {"cluster": target}, "topics": topics, "groups": {"patterns": [".*"]}});
    // Strimzi's resources can only be referred to from their own namespace.
    let namespace = cluster.kafka.map(|kafka| kafka.namespace).filter(|it| inside && !it.is_empty());
    let resource = |kind, name: &str, spec| {
        let metadata = namespace.map_or(json!({"name": name}), |it| json!({"name": name, "namespace": it}));
        json!({"apiVersion": "kampa.dev/v1", "kind": kind, "metadata": metadata, "spec": spec})
    };
    Draft {
        resources: [
            resource("KafkaCluster", &name, source),
            resource("KafkaCluster", &target, unknown("the target's")),
            resource("KafkaBridge", &name, bridge),
        ],
        notes: notes.iter().map(|note| format!("{name}: {note}.")).collect(),
        name,
    }
}

fn unknown(whose: &str) -> Value {
    json!({"bootstrapServers": [format!("<{whose} host:port>")]})
}

fn by_reference(kafka: &Kafka<'_>, listener: &Value) -> Value {
    let mut spec = json!({"strimzi": {"kafka": kafka.name, "listener": listener["name"]}});
    match listener["authentication"]["type"].as_str() {
        Some("tls" | "scram-sha-512") => spec["strimzi"]["user"] = json!("<a KafkaUser>"),
        Some(other) => spec["sasl"] = other_sasl(other),
        None => {}
    }
    spec
}

fn by_address(kafka: &Kafka<'_>, listener: &Value, notes: &mut Vec<String>) -> Value {
    let (name, addresses) = (listener["name"].as_str().unwrap_or_default(), kafka.addresses(listener));
    let mut spec = if addresses.is_empty() {
        unknown(&format!("listener {name}'s"))
    } else {
        json!({"bootstrapServers": addresses})
    };
    notes.push(format!("its listener {name} is the one that another Kubernetes cluster can reach"));
    if listener["tls"] == true {
        let secret = match listener["configuration"]["brokerCertChainAndKey"].is_object() {
            true => "<a Secret with the listener's CA>".into(),
            false => format!("{}-cluster-ca-cert", kafka.name),
        };
        spec["tls"] = json!({"trust": [SecretRef::key(&secret, "ca.crt")]});
    }
    let user = |key| json!(SecretRef::key("<a KafkaUser's Secret>", key));
    match listener["authentication"]["type"].as_str() {
        Some("tls") => (spec["tls"]["certificate"], spec["tls"]["key"]) = (user("user.crt"), user("user.key")),
        Some("scram-sha-512") => {
            spec["sasl"] =
                json!({"mechanism": Mechanism::ScramSha512, "username": "<a KafkaUser>", "password": user("password")});
        }
        Some(other) => spec["sasl"] = other_sasl(other),
        None => {}
    }
    if spec.get("tls").or(spec.get("sasl")).is_some() {
        notes.push("copy the Secrets that it names to the bridge's namespace".into());
    }
    spec
}

fn other_sasl(kind: &str) -> Value {
    json!({"mechanism": format!("<the mechanism of its {kind} authentication>")})
}
