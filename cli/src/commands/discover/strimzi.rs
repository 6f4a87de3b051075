//! Finds Strimzi's clusters, with their topics and listeners, among the manifests. No I/O.

use std::collections::BTreeSet;

use serde_json::Value;

use super::manifest::{self, items, namespaces_match};

/// The types of listener that can be reached from outside their Kubernetes cluster, the best first.
const EXTERNAL_TYPES: [&str; 4] = ["loadbalancer", "route", "ingress", "nodeport"];

/// A Kafka cluster that Strimzi manages.
pub struct Kafka<'a> {
    pub name: &'a str,
    pub namespace: &'a str,
    /// The `Kafka` resource, or null for a cluster that is known only from the labels of its `KafkaTopic`s.
    pub resource: &'a Value,
    pub topics: BTreeSet<String>,
}

pub fn find(manifests: &[Value]) -> Vec<Kafka<'_>> {
    let of_kind = |kind| {
        let is_strimzi = |manifest: &&Value| {
            manifest["apiVersion"].as_str().is_some_and(|version| version.starts_with("kafka.strimzi.io/"))
        };
        manifests.iter().filter(is_strimzi).filter(move |manifest| manifest["kind"] == kind)
    };
    let new = |name, namespace, resource| Kafka { name, namespace, resource, topics: BTreeSet::new() };
    let mut kafkas =
        Vec::from_iter(of_kind("Kafka").map(|kafka| new(manifest::name(kafka), manifest::namespace(kafka), kafka)));
    for topic in of_kind("KafkaTopic") {
        let Some(owner) = topic["metadata"]["labels"]["strimzi.io/cluster"].as_str() else { continue };
        let namespace = manifest::namespace(topic);
        // Prefer a cluster in the topic's namespace. The topic operator may also watch a namespace other than its
        // cluster's.
        let in_namespace =
            kafkas.iter().position(|kafka| kafka.name == owner && namespaces_match(kafka.namespace, namespace));
        let anywhere = kafkas.iter().position(|kafka| kafka.name == owner);
        let index = in_namespace.or(anywhere).unwrap_or_else(|| {
            kafkas.push(new(owner, namespace, &Value::Null));
            kafkas.len() - 1
        });
        let name = topic["spec"]["topicName"].as_str().unwrap_or(manifest::name(topic));
        if !name.starts_with("__") {
            kafkas[index].topics.insert(name.to_owned());
        }
    }
    kafkas
}

/// One of the Services that Strimzi creates for a cluster.
pub struct Service<'a> {
    pub cluster: &'a str,
    /// `None` if the address leaves the namespace out.
    pub namespace: Option<&'a str>,
}

impl<'a> Service<'a> {
    /// Recognises an address such as `main-kafka-bootstrap.shop.svc:9092` by its form.
    pub fn parse(address: &'a str) -> Option<Self> {
        let (host, _port) = address.rsplit_once(':')?;
        let mut labels = host.split('.');
        let (cluster, suffix) = labels.next()?.rsplit_once("-kafka-")?;
        (suffix.ends_with("bootstrap") || suffix == "brokers").then(|| Self { cluster, namespace: labels.next() })
    }
}

impl Kafka<'_> {
    fn listeners(&self) -> impl Iterator<Item = &Value> {
        items(&self.resource["spec"]["kafka"]["listeners"])
    }

    /// Whether `address` leads to this cluster, for a client in `namespace`.
    pub fn has_address(&self, address: &str, namespace: &str) -> bool {
        let is_own_service = Service::parse(address).is_some_and(|service| {
            service.cluster == self.name && namespaces_match(self.namespace, service.namespace.unwrap_or(namespace))
        });
        is_own_service || self.listeners().any(|listener| self.addresses(listener).iter().any(|known| known == address))
    }

    /// The best listener that a relay can reach, from inside the same Kubernetes cluster or from another. A relay
    /// inside prefers an internal listener. After that, TLS is preferred, and then the better type of external
    /// listener.
    pub fn best_listener(&self, in_cluster: bool) -> Option<&Value> {
        let external_rank = |listener: &Value| EXTERNAL_TYPES.iter().position(|kind| listener["type"] == *kind);
        let reachable = self.listeners().filter(|listener| in_cluster || external_rank(listener).is_some());
        reachable.min_by_key(|listener| {
            let rank = external_rank(listener);
            let is_needlessly_external = in_cluster && rank.is_some();
            let lacks_tls = listener["tls"] != true;
            (is_needlessly_external, lacks_tls, rank)
        })
    }

    /// A listener's bootstrap addresses: those in the resource's status, or else the one that its spec determines.
    pub fn addresses(&self, listener: &Value) -> Vec<String> {
        let status = items(&self.resource["status"]["listeners"]).find(|status| status["name"] == listener["name"]);
        let bootstrap = &listener["configuration"]["bootstrap"];
        if let Some(addresses) = status.and_then(|status| status["bootstrapServers"].as_str()) {
            addresses.split(',').map(String::from).collect()
        } else if let Some(host) = bootstrap["host"].as_str() {
            // A Route or an Ingress is always reached on port 443.
            vec![format!("{host}:443")]
        } else if let Some(ip) = bootstrap["loadBalancerIP"].as_str() {
            vec![format!("{ip}:{}", listener["port"])]
        } else {
            Vec::new()
        }
    }
}
