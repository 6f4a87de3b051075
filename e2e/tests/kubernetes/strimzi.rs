//! Stands in for Strimzi, which does not run here. Its CRDs accept anything, and a test writes the status that it would.

use std::sync::Once;

use kampa_e2e::Namespace;
use kampa_tests::eventually;
use serde_json::{Value, json};

use crate::kubernetes;

/// Creates or replaces a `Kafka` or a `KafkaUser`, and installs the CRDs first if no test has.
pub fn apply(namespace: &Namespace<'_>, kind: &str, name: &str, spec: Value, status: Value) {
    static INSTALL: Once = Once::new();
    INSTALL.call_once(install);
    let document = json!({"apiVersion": "kafka.strimzi.io/v1beta2", "kind": kind, "metadata": {"name": name}, "spec": spec, "status": status});
    eventually("the kind to be served", || namespace.try_with_file("apply -f", &document.to_string()));
}

fn install() {
    for (kind, plural) in [("Kafka", "kafkas"), ("KafkaUser", "kafkausers")] {
        let schema = json!({"openAPIV3Schema": {"type": "object", "x-kubernetes-preserve-unknown-fields": true}});
        let namespace = kubernetes().namespace();
        namespace.apply(&json!({
            "apiVersion": "apiextensions.k8s.io/v1",
            "kind": "CustomResourceDefinition",
            "metadata": {"name": format!("{plural}.kafka.strimzi.io")},
            "spec": {
                "group": "kafka.strimzi.io",
                "scope": "Namespaced",
                "names": {"kind": kind, "plural": plural},
                "versions": [{"name": "v1beta2", "served": true, "storage": true, "schema": schema}],
            },
        }));
    }
}
