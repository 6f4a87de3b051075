//! Accessors for Kubernetes manifests that are held as JSON values. No I/O.

use serde_json::Value;

pub fn name(manifest: &Value) -> &str {
    manifest["metadata"]["name"].as_str().unwrap_or_default()
}

/// The manifest's namespace, or an empty string if it has none.
pub fn namespace(manifest: &Value) -> &str {
    manifest["metadata"]["namespace"].as_str().unwrap_or_default()
}

/// Whether two namespaces may be the same one. A manifest without a namespace can be applied to any.
pub fn namespaces_match(one: &str, other: &str) -> bool {
    one == other || one.is_empty() || other.is_empty()
}

/// The items of a list. A field that is absent, or is not a list, has none.
pub fn items(list: &Value) -> impl Iterator<Item = &Value> {
    list.as_array().into_iter().flatten()
}
