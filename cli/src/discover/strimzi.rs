//! Strimzi's clusters and their topics.

use std::collections::BTreeSet;

use serde_json::Value;

use super::{are_together, identity, items};

/// The types of listener that can be reached from outside their Kubernetes cluster, the best first.
const EXTERNAL: [&str; 4] = ["loadbalancer", "route", "ingress", "nodeport"];

pub struct Kafka<'a> {
    pub name: &'a str,
    pub namespace: &'a str,
    /// Null for a cluster that is known only by its topics.
    pub resource: &'a Value,
    pub topics: BTreeSet<String>,
}

pub fn find(manifests: &[Value]) -> Vec<Kafka<'_>> {
    let of_kind = |kind| {
        let is_strimzi = |it: &&Value| it["apiVersion"].as_str().is_some_and(|it| it.starts_with("kafka.strimzi.io/"));
        manifests.iter().filter(is_strimzi).filter(move |it| it["kind"] == kind)
    };
    let kafka = |(name, namespace), resource| Kafka { name, namespace, resource, topics: BTreeSet::new() };
    let mut kafkas = Vec::from_iter(of_kind("Kafka").map(|it| kafka(identity(it), it)));
    for topic in of_kind("KafkaTopic") {
        let (name, namespace) = identity(topic);
        let Some(owner) = topic["metadata"]["labels"]["strimzi.io/cluster"].as_str() else { continue };
        // The topic operator may watch another namespace than its cluster's.
        let near = kafkas.iter().position(|it| it.name == owner && are_together(it.namespace, namespace));
        let at = near.or(kafkas.iter().position(|it| it.name == owner)).unwrap_or_else(|| {
            kafkas.push(kafka((owner, namespace), &Value::Null));
            kafkas.len() - 1
        });
        let name = topic["spec"]["topicName"].as_str().unwrap_or(name);
        kafkas[at].topics.extend((!name.starts_with("__")).then(|| name.to_owned()));
    }
    kafkas
}

/// The cluster's name and any namespace in an address, if that looks like a Service of Strimzi's.
pub fn service(address: &str) -> Option<(&str, Option<&str>)> {
    let mut labels = address.rsplit_once(':')?.0.split('.');
    let (name, service) = labels.next()?.rsplit_once("-kafka-")?;
    (service.ends_with("bootstrap") || service == "brokers").then(|| (name, labels.next()))
}

impl Kafka<'_> {
    fn listeners(&self) -> impl Iterator<Item = &Value> {
        items(&self.resource["spec"]["kafka"]["listeners"])
    }

    /// Whether `host:port` is this cluster's, to a client in that namespace.
    pub fn answers_at(&self, address: &str, namespace: &str) -> bool {
        service(address)
            .is_some_and(|(name, at)| name == self.name && are_together(self.namespace, at.unwrap_or(namespace)))
            || self.listeners().any(|listener| self.addresses(listener).iter().any(|known| known == address))
    }

    /// The listener that a relay can reach, from inside this Kubernetes cluster or from another.
    pub fn listener(&self, inside: bool) -> Option<&Value> {
        let rank = |listener: &Value| EXTERNAL.iter().position(|kind| listener["type"] == *kind);
        let usable = self.listeners().filter(|listener| inside || rank(listener).is_some());
        usable.min_by_key(|listener| (inside && rank(listener).is_some(), listener["tls"] != true, rank(listener)))
    }

    /// Those in the status, or else the one that the spec fixes.
    pub fn addresses(&self, listener: &Value) -> Vec<String> {
        let reported = items(&self.resource["status"]["listeners"]).find(|it| it["name"] == listener["name"]);
        if let Some(addresses) = reported.and_then(|it| it["bootstrapServers"].as_str()) {
            return addresses.split(',').map(String::from).collect();
        }
        let bootstrap = &listener["configuration"]["bootstrap"];
        let balanced = bootstrap["loadBalancerIP"].as_str().map(|host| format!("{host}:{}", listener["port"]));
        bootstrap["host"].as_str().map(|host| format!("{host}:443")).or(balanced).into_iter().collect()
    }
}
