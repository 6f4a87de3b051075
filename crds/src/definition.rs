//! Generates the CustomResourceDefinitions from the two resource types. No I/O.

use kube::CustomResourceExt;
use serde_json::{Value, json};

use crate::{KafkaBridge, KafkaCluster, formats::RESOURCE_NAME_PATTERN};

/// Where a CRD keeps its schema, as a JSON pointer.
pub(crate) const SCHEMA: &str = "/spec/versions/0/schema/openAPIV3Schema";

/// The CRDs of `KafkaCluster` and `KafkaBridge`, in that order.
pub fn definitions() -> [Value; 2] {
    [definition::<KafkaCluster>(), definition::<KafkaBridge>()]
}

/// Both CRDs, as `kampa crds` prints them.
pub fn yaml() -> String {
    to_yaml(&definitions())
}

/// Writes documents as one YAML stream.
pub fn to_yaml(documents: &[Value]) -> String {
    let write = |document| serde_saphyr::to_string(document).expect("every JSON value can be written as YAML");
    documents.iter().map(write).collect::<Vec<_>>().join("---\n")
}

pub(crate) fn definition<K: CustomResourceExt>() -> Value {
    let mut crd = json!(K::crd());
    // Deleting a CRD would delete every resource of its kind, so none of ArgoCD, Helm and Flux may do so.
    crd["metadata"]["annotations"] = json!({
        "argocd.argoproj.io/sync-options": "Prune=false,Delete=false",
        "helm.sh/resource-policy": "keep",
        "kustomize.toolkit.fluxcd.io/prune": "disabled",
    });
    let schema = crd.pointer_mut(SCHEMA).expect("the derive writes one version, with a schema");
    normalize(schema);
    // The resource's name is used as a label value, which has at most 63 characters.
    schema["properties"]["metadata"] = json!({
        "type": "object",
        "properties": {"name": {"type": "string", "maxLength": 63, "pattern": RESOURCE_NAME_PATTERN}},
    });
    // kstatus treats an object without a status as ready. This default makes a new resource count as not yet observed.
    schema["properties"]["status"]["default"] = json!({"observedGeneration": -1});
    crd
}

/// Reduces each description to its first paragraph, on one line. Also drops `nullable`, so that the API server treats a
/// null as an absent field.
fn normalize(schema: &mut Value) {
    let Some(schema) = schema.as_object_mut() else { return };
    schema.remove("nullable");
    if let Some(Value::String(description)) = schema.get_mut("description") {
        *description = description.split("\n\n").next().unwrap_or_default().replace('\n', " ");
    }
    for (key, value) in schema {
        match (key.as_str(), value) {
            ("properties", Value::Object(properties)) => properties.values_mut().for_each(normalize),
            ("items" | "additionalProperties", inner) => normalize(inner),
            _ => {}
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_crd_fits_the_annotation_of_a_client_side_apply() {
        for crd in definitions() {
            assert!(crd.to_string().len() < 128 << 10, "half of the 256 KiB is kept for growth");
        }
    }

    #[test]
    fn no_tool_prunes_a_crd() {
        for crd in definitions() {
            let annotations = &crd["metadata"]["annotations"];
            assert_eq!(annotations["kustomize.toolkit.fluxcd.io/prune"], "disabled");
            assert_eq!(annotations["helm.sh/resource-policy"], "keep");
            assert_eq!(annotations["argocd.argoproj.io/sync-options"], "Prune=false,Delete=false");
        }
    }

    #[test]
    fn no_empty_list_leaves_a_crd_out_of_sync_in_argocd() {
        for crd in definitions() {
            assert!(!crd.to_string().contains(":[]"));
        }
    }
}
