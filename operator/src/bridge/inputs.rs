//! What a bridge's relays run on: a file of resources, and the Secrets and the module that it names.

use std::collections::{BTreeMap, BTreeSet};

use k8s_openapi::api::apps::v1::Deployment;
use kampa_crds::{
    KafkaBridge, KafkaCluster, definition::to_yaml, security::Mechanism, shaping::ModuleRef, status::config_hash,
};
use kube::{Resource, ResourceExt};
use serde_json::{Value, json};

use crate::access::Access;

pub const CONFIG_HASH: &str = "kampa.dev/config-hash";
pub const SECRETS_HASH: &str = "kampa.dev/secrets-hash";
/// Unless this is set, AWS names each session of a web identity anew, and a broker takes it for another principal.
pub const SESSION_VARIABLE: &str = "AWS_ROLE_SESSION_NAME";

pub const MODULE_VOLUME: &str = "module";
pub const MODULE_FOLDER: &str = "/var/run/kampa.dev/module";

pub struct Cluster {
    pub resource: KafkaCluster,
    pub access: Access,
}

/// All that a pod's template takes from the clusters and from what the bridge refers to. It can be read back, for when they have become unusable.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Inputs {
    pub config_hash: String,
    /// Of the keys and the module. Absent if there are none.
    pub secrets_hash: Option<String>,
    pub keys: BTreeSet<(String, String)>,
    /// The ConfigMap and the key of the plug-in.
    pub module: Option<(String, String)>,
    pub aws: bool,
}

/// The file leaves out what only concerns the pods, so that scaling restarts none.
pub fn render(bridge: &KafkaBridge, clusters: &[Cluster; 2], own: &Access) -> (String, Inputs) {
    let document = |kind: &str, name: String, spec: Value| {
        let metadata = json!({"name": name, "namespace": bridge.namespace_or_default()});
        json!({"apiVersion": KafkaBridge::api_version(&()), "kind": kind, "metadata": metadata, "spec": spec})
    };
    let mut documents = Vec::new();
    for Cluster { resource, access } in clusters {
        let own = document("KafkaCluster", resource.name_any(), json!(resource.spec));
        if !documents.contains(&own) {
            documents.extend(access.documents.iter().cloned().chain([own]));
        }
    }
    let mut spec = json!(bridge.spec);
    if let Some(fields) = spec.as_object_mut() {
        fields.retain(|field, _| !["replicas", "suspend", "pod"].contains(&field.as_str()));
    }
    let module = match bridge.spec.transform.wasm.as_ref().map(|wasm| &wasm.module) {
        Some(ModuleRef::Key { config_map, key }) => {
            spec["transform"]["wasm"]["module"] = json!({"file": format!("{MODULE_FOLDER}/{key}")});
            Some((config_map.clone(), key.clone()))
        }
        _ => None,
    };
    documents.push(document("KafkaBridge", bridge.name_any(), spec));

    let (text, [source, target]) = (to_yaml(&documents), clusters.each_ref().map(|cluster| &cluster.access));
    let keys = &(&source.keys | &target.keys) | &own.keys;
    let fingerprints = [&*source.fingerprint, &target.fingerprint, &own.fingerprint];
    let inputs = Inputs {
        config_hash: config_hash(&text),
        secrets_hash: (!keys.is_empty() || module.is_some()).then(|| config_hash(&fingerprints.concat())),
        keys,
        module,
        aws: clusters.iter().any(|cluster| cluster.resource.spec.uses(Mechanism::AwsMskIam)),
    };
    (text, inputs)
}

impl Inputs {
    /// Those of a live Deployment's pods.
    pub fn of(deployment: &Deployment) -> Option<Self> {
        let template = &deployment.spec.as_ref()?.template;
        let (annotations, pod) = (template.metadata.as_ref()?.annotations.as_ref()?, template.spec.as_ref()?);
        let sources = pod.volumes.iter().flatten().filter_map(|it| it.projected.as_ref()?.sources.as_ref()).flatten();
        let keys = sources
            .filter_map(|source| source.secret.as_ref())
            .flat_map(|secret| secret.items.iter().flatten().map(|item| (secret.name.clone(), item.key.clone())));
        let module =
            pod.volumes.iter().flatten().find(|it| it.name == MODULE_VOLUME).and_then(|it| it.config_map.as_ref());
        Some(Self {
            module: module.and_then(|it| Some((it.name.clone(), it.items.as_ref()?.first()?.key.clone()))),
            config_hash: annotations.get(CONFIG_HASH)?.clone(),
            secrets_hash: annotations.get(SECRETS_HASH).cloned(),
            keys: keys.collect(),
            aws: pod.containers.iter().flat_map(|it| it.env.iter().flatten()).any(|it| it.name == SESSION_VARIABLE),
        })
    }

    /// A volume's source with each key as the file `SECRET/KEY`, and no other key of those Secrets.
    pub fn projection(&self) -> Option<Value> {
        let mut items: BTreeMap<&str, Vec<Value>> = BTreeMap::new();
        for (secret, key) in &self.keys {
            items.entry(secret).or_default().push(json!({"key": key, "path": format!("{secret}/{key}")}));
        }
        let sources = items.iter().map(|(name, items)| json!({"secret": {"name": name, "items": items}}));
        (!items.is_empty()).then(|| json!({"sources": Value::from_iter(sources)}))
    }
}
