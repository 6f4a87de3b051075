//! Renders the configuration file of a bridge's relays, and lists the Secrets and the module that it refers to. No I/O.
//!
//! The file's hash is in the pod template, so any change to how it is rendered restarts every user's relays.

use std::{collections::BTreeMap, sync::Arc};

use kampa_crds::{
    KafkaBridge, KafkaCluster, definition::to_yaml, security::Mechanism, shaping::ModuleRef, status::config_hash,
};
use kube::{Resource, ResourceExt};
use serde_json::{Value, json};

use crate::references::{References, SecretKeys};

/// Unless this variable is set, AWS gives each session of a web identity a new name, and a broker takes the new session
/// for another principal.
pub const AWS_SESSION_VARIABLE: &str = "AWS_ROLE_SESSION_NAME";

pub const MODULE_VOLUME: &str = "module";
pub const MODULE_FOLDER: &str = "/var/run/kampa.dev/module";

/// The fields of a bridge's spec that concern only its Deployment. The file leaves them out, so that scaling or
/// suspending a bridge does not change the file's hash.
const DEPLOYMENT_FIELDS: [&str; 3] = ["replicas", "suspend", "pod"];

/// A KafkaCluster, with what it refers to.
pub struct ResolvedCluster {
    pub resource: Arc<KafkaCluster>,
    pub references: References,
}

/// A bridge's two clusters, and what the bridge itself refers to.
pub struct ResolvedBridge {
    /// `None` for a failover whose source cannot be resolved. The relays then run without it.
    pub source: Option<ResolvedCluster>,
    pub target: ResolvedCluster,
    pub references: References,
}

pub struct RelayConfig {
    /// The YAML documents that `kampa run` reads.
    pub file: String,
    pub inputs: PodInputs,
}

/// All that the pod template takes from a [`ResolvedBridge`]. It can be read back from the live Deployment, so that the
/// template stays the same while a cluster or a Secret is unusable.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct PodInputs {
    /// The hash of the configuration file.
    pub config_hash: String,
    /// The hash of the content of `secret_keys` and `module`. `None` if there is neither.
    pub secrets_hash: Option<String>,
    pub secret_keys: SecretKeys,
    /// Where the plug-in's WebAssembly module is.
    pub module: Option<ConfigMapKey>,
    /// True if either cluster uses the SASL mechanism `AwsMskIam`.
    pub uses_aws_iam: bool,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ConfigMapKey {
    pub config_map: String,
    pub key: String,
}

pub fn render(bridge: &KafkaBridge, resolved: &ResolvedBridge) -> RelayConfig {
    let document = |kind: &str, name: String, spec: Value| {
        let metadata = json!({"name": name, "namespace": bridge.namespace_or_default()});
        json!({"apiVersion": KafkaBridge::api_version(&()), "kind": kind, "metadata": metadata, "spec": spec})
    };
    let clusters = Vec::from_iter(resolved.source.iter().chain([&resolved.target]));
    let mut documents = Vec::new();
    for ResolvedCluster { resource, references } in &clusters {
        let cluster = document("KafkaCluster", resource.name_any(), json!(resource.spec));
        // The source and the target can be the same KafkaCluster.
        if !documents.contains(&cluster) {
            documents.extend(references.strimzi_documents.iter().cloned());
            documents.push(cluster);
        }
    }
    let mut spec = json!(bridge.spec);
    if let Some(fields) = spec.as_object_mut() {
        fields.retain(|field, _| !DEPLOYMENT_FIELDS.contains(&field.as_str()));
    }
    let module = match bridge.spec.transform.wasm.as_ref().map(|wasm| &wasm.module) {
        Some(ModuleRef::Key { config_map, key }) => {
            // A relay cannot read a ConfigMap, so it is pointed at the mounted file.
            spec["transform"]["wasm"]["module"] = json!({"file": format!("{MODULE_FOLDER}/{key}")});
            Some(ConfigMapKey { config_map: config_map.clone(), key: key.clone() })
        }
        _ => None,
    };
    documents.push(document("KafkaBridge", bridge.name_any(), spec));
    let file = to_yaml(&documents);

    let mut secret_keys = SecretKeys::new();
    let mut content_hashes = String::new();
    for references in clusters.iter().map(|cluster| &cluster.references).chain([&resolved.references]) {
        secret_keys.extend(references.secret_keys.iter().cloned());
        content_hashes += &references.content_hash;
    }
    let inputs = PodInputs {
        config_hash: config_hash(&file),
        secrets_hash: (!secret_keys.is_empty() || module.is_some()).then(|| config_hash(&content_hashes)),
        secret_keys,
        module,
        uses_aws_iam: clusters.iter().any(|cluster| cluster.resource.spec.uses(Mechanism::AwsMskIam)),
    };
    RelayConfig { file, inputs }
}

impl PodInputs {
    /// The source of a projected volume that has each key as the file `SECRET/KEY`, and no other key of those Secrets.
    /// Returns `None` if there are no keys.
    pub fn secrets_projection(&self) -> Option<Value> {
        if self.secret_keys.is_empty() {
            return None;
        }
        let mut items: BTreeMap<&str, Vec<Value>> = BTreeMap::new();
        for (secret, key) in &self.secret_keys {
            items.entry(secret).or_default().push(json!({"key": key, "path": format!("{secret}/{key}")}));
        }
        let sources = items.iter().map(|(name, items)| json!({"secret": {"name": name, "items": items}}));
        Some(json!({"sources": Value::from_iter(sources)}))
    }
}
