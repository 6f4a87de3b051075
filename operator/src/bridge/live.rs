//! A bridge's Deployment and pods as the operator reads them from the API server, with only the fields that it uses. No
//! I/O.

use k8s_openapi::api::{
    apps::v1::{Deployment, DeploymentStatus},
    core::v1::{Pod, PodStatus},
};
use kube::{Resource, api::ObjectMeta};
use serde::{Deserialize, Deserializer};

use super::inputs::{AWS_SESSION_VARIABLE, ConfigMapKey, MODULE_VOLUME, PodInputs};
use crate::{
    cache::{Weighed, used_metadata, weigh_small},
    settings::{CONFIG_HASH_ANNOTATION, SECRETS_HASH_ANNOTATION},
};

#[derive(Clone, Debug, Default, Deserialize, Resource)]
#[resource(inherit = Pod)]
#[serde(default)]
pub struct RelayPod {
    #[serde(deserialize_with = "used_metadata")]
    pub metadata: ObjectMeta,
    pub status: PodStatus,
}

impl RelayPod {
    pub fn is_ready(&self) -> bool {
        self.status
            .conditions
            .iter()
            .flatten()
            .any(|condition| condition.type_ == "Ready" && condition.status == "True")
    }

    pub fn is_terminating(&self) -> bool {
        self.metadata.deletion_timestamp.is_some()
    }

    pub fn has_terminated(&self) -> bool {
        matches!(self.status.phase.as_deref(), Some("Succeeded" | "Failed"))
    }
}

impl Weighed for RelayPod {
    fn bytes(&self) -> usize {
        weigh_small(&(&self.metadata, &self.status))
    }
}

#[derive(Clone, Debug, Default, Deserialize, Resource)]
#[resource(inherit = Deployment)]
#[serde(default)]
pub struct RelayDeployment {
    #[serde(deserialize_with = "used_metadata")]
    pub metadata: ObjectMeta,
    /// What the pod template was rendered from. `None` if the operator did not render it.
    #[serde(rename = "spec", deserialize_with = "read_inputs")]
    pub inputs: Option<PodInputs>,
    pub status: DeploymentStatus,
}

impl RelayDeployment {
    /// Why the pods cannot be created, as when a quota or an admission policy refuses them.
    pub fn replica_failure(&self) -> Option<&str> {
        let mut conditions = self.status.conditions.iter().flatten();
        conditions
            .find(|condition| condition.type_ == "ReplicaFailure" && condition.status == "True")?
            .message
            .as_deref()
    }
}

impl Weighed for RelayDeployment {
    fn bytes(&self) -> usize {
        weigh_small(&(&self.metadata, &self.status, format!("{:?}", self.inputs)))
    }
}

#[derive(Default, Deserialize)]
#[serde(default)]
struct DeploymentSpec {
    template: PodTemplate,
}

#[derive(Default, Deserialize)]
#[serde(default)]
struct PodTemplate {
    #[serde(deserialize_with = "used_metadata")]
    metadata: ObjectMeta,
    spec: PodSpec,
}

#[derive(Default, Deserialize)]
#[serde(default)]
struct PodSpec {
    containers: Vec<Container>,
    volumes: Vec<Volume>,
}

#[derive(Default, Deserialize)]
#[serde(default)]
struct Container {
    env: Vec<Variable>,
}

#[derive(Deserialize)]
struct Variable {
    name: String,
}

#[derive(Default, Deserialize)]
#[serde(default, rename_all = "camelCase")]
struct Volume {
    name: String,
    config_map: MountedKeys,
    projected: Projection,
}

#[derive(Default, Deserialize)]
#[serde(default)]
struct Projection {
    sources: Vec<ProjectedSource>,
}

#[derive(Default, Deserialize)]
#[serde(default)]
struct ProjectedSource {
    secret: MountedKeys,
}

/// A Secret or a ConfigMap, and those of its keys that are mounted.
#[derive(Default, Deserialize)]
#[serde(default)]
struct MountedKeys {
    name: String,
    items: Vec<Item>,
}

#[derive(Deserialize)]
struct Item {
    key: String,
}

fn read_inputs<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<PodInputs>, D::Error> {
    let PodTemplate { metadata, spec } = DeploymentSpec::deserialize(deserializer)?.template;
    let mut annotations = metadata.annotations.unwrap_or_default();
    let secrets = spec.volumes.iter().flat_map(|volume| &volume.projected.sources).map(|source| &source.secret);
    let secret_keys =
        secrets.flat_map(|secret| secret.items.iter().map(|item| (secret.name.clone(), item.key.clone())));
    let module = spec.volumes.iter().find(|volume| volume.name == MODULE_VOLUME).and_then(|volume| {
        Some(ConfigMapKey {
            config_map: volume.config_map.name.clone(),
            key: volume.config_map.items.first()?.key.clone(),
        })
    });
    let mut variables = spec.containers.iter().flat_map(|container| &container.env);
    Ok(annotations.remove(CONFIG_HASH_ANNOTATION).map(|config_hash| PodInputs {
        config_hash,
        secrets_hash: annotations.remove(SECRETS_HASH_ANNOTATION),
        secret_keys: secret_keys.collect(),
        module,
        uses_aws_iam: variables.any(|variable| variable.name == AWS_SESSION_VARIABLE),
    }))
}
