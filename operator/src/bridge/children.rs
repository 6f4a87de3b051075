//! Renders a bridge's child objects: its ConfigMap, Service and Deployment. No I/O.
//!
//! The same inputs always give the same objects. A change to how the pod template is rendered restarts every user's
//! relays when the operator is upgraded.

use std::{collections::BTreeMap, sync::Arc};

use k8s_openapi::api::core::v1::{ConfigMap, Pod};
use kampa_crds::{
    KafkaBridge,
    status::{HTTP_PORT, config_hash},
    units::Size,
};
use kube::{Resource, ResourceExt};
use serde_json::{Value, json};

use super::inputs::{
    AWS_SESSION_VARIABLE, CONFIG_HASH_ANNOTATION, ConfigMapKey, MODULE_FOLDER, MODULE_VOLUME, PodInputs,
    SECRETS_HASH_ANNOTATION,
};
use crate::settings::{MANAGER, RelayDefaults};

/// The label with the name of the bridge that an object belongs to.
pub const BRIDGE_LABEL: &str = "kampa.dev/bridge";
/// The label selector for the children and the pods of all bridges.
pub const CHILD_SELECTOR: &str = "app.kubernetes.io/managed-by=kampa,kampa.dev/bridge";
const TEMPLATE_HASH_ANNOTATION: &str = "kampa.dev/template-hash";
const CONFIG_FOLDER: &str = "/etc/kampa";
const SECRETS_FOLDER: &str = "/var/run/secrets/kampa.dev";

/// How a relay of the current spec is told from one that a rollout has yet to replace.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct SpecHashes {
    /// The hash of the configuration file, which the relay gives in its report.
    pub config: String,
    /// The hash of the pod template, which the pod has as an annotation.
    pub template: String,
}

impl SpecHashes {
    pub fn matches_template(&self, pod: &Pod) -> bool {
        pod.annotations().get(TEMPLATE_HASH_ANNOTATION) == Some(&self.template)
    }
}

/// The name of each of a bridge's children. A Service's name must be an RFC 1035 label: at most 63 characters, no dots,
/// and a letter first. A bridge's name that would not give one is shortened, and a hash keeps the result unique.
pub fn name(bridge: &KafkaBridge) -> String {
    let name = bridge.name_any();
    if name.len() <= 57 && !name.contains('.') && name.starts_with(|first: char| first.is_ascii_lowercase()) {
        return format!("{name}-relay");
    }
    let short: String = name.replace('.', "-").chars().take(48).collect();
    format!("relay-{short}-{}", &config_hash(&name)[..8])
}

/// The label selector for one bridge's pods.
pub fn selector(bridge: &KafkaBridge) -> String {
    format!("{BRIDGE_LABEL}={}", bridge.name_any())
}

/// The ConfigMap, with the current configuration and each earlier one that a pod still runs. Each is a file of its own,
/// because a container that restarts in the middle of a rollout must come back with the configuration that it had.
pub fn config_map(bridge: &KafkaBridge, configuration: &str, live: Option<&ConfigMap>, pods: &[Arc<Pod>]) -> Value {
    let mut files = live.and_then(|live| live.data.clone()).unwrap_or_default();
    files.retain(|file, _| {
        pods.iter()
            .filter_map(|pod| pod.annotations().get(CONFIG_HASH_ANNOTATION))
            .any(|hash| config_file(hash) == *file)
    });
    files.insert(config_file(&config_hash(configuration)), configuration.into());
    json!({"apiVersion": "v1", "kind": "ConfigMap", "metadata": metadata(bridge), "data": files})
}

fn config_file(hash: &str) -> String {
    format!("bridge-{hash}.yaml")
}

pub fn service(bridge: &KafkaBridge) -> Value {
    json!({
        "apiVersion": "v1",
        "kind": "Service",
        "metadata": metadata(bridge),
        "spec": {
            // Headless, so that each relay is scraped by itself. The metrics of one that is not ready matter most.
            "clusterIP": "None",
            "publishNotReadyAddresses": true,
            "selector": {BRIDGE_LABEL: bridge.name_any()},
            "ports": [{"name": "metrics", "port": HTTP_PORT, "targetPort": "http"}],
        },
    })
}

pub fn deployment(bridge: &KafkaBridge, defaults: &RelayDefaults, inputs: PodInputs) -> (Value, SpecHashes) {
    let mut template = pod_template(bridge, defaults, &inputs);
    let hashes = SpecHashes { config: inputs.config_hash, template: config_hash(&template.to_string()) };
    template["metadata"]["annotations"][TEMPLATE_HASH_ANNOTATION] = json!(hashes.template);
    let deployment = json!({
        "apiVersion": "apps/v1",
        "kind": "Deployment",
        "metadata": metadata(bridge),
        "spec": {
            "replicas": if bridge.spec.suspend { 0 } else { bridge.spec.replicas },
            "selector": {"matchLabels": {BRIDGE_LABEL: bridge.name_any()}},
            "revisionHistoryLimit": 2,
            // An old relay stays until a new one has joined the relays' group, so a spec or an image that cannot start
            // does not stop the bridge.
            "strategy": {"type": "RollingUpdate", "rollingUpdate": {"maxSurge": "25%", "maxUnavailable": 0}},
            "template": template,
        },
    });
    (deployment, hashes)
}

fn pod_template(bridge: &KafkaBridge, defaults: &RelayDefaults, inputs: &PodInputs) -> Value {
    let options = bridge.spec.pod.clone().unwrap_or_default();
    // The operator's labels and annotations override the user's, so that a pod cannot be taken out of its Deployment.
    let mut labels = options.labels.clone();
    labels.extend(operator_labels(bridge).map(|(name, value)| (name.into(), value)));
    let mut annotations = options.annotations.clone();
    annotations.insert(CONFIG_HASH_ANNOTATION.into(), inputs.config_hash.clone());
    if let Some(hash) = &inputs.secrets_hash {
        annotations.insert(SECRETS_HASH_ANNOTATION.into(), hash.clone());
    }
    let mut volumes = vec![json!({"name": "config", "configMap": {"name": name(bridge)}})];
    if let Some(projection) = inputs.secrets_projection() {
        volumes.push(json!({"name": "secrets", "projected": projection}));
    }
    if let Some(ConfigMapKey { config_map, key }) = &inputs.module {
        let source = json!({"name": config_map, "items": [{"key": key, "path": key}]});
        volumes.push(json!({"name": MODULE_VOLUME, "configMap": source}));
    }
    let pull_secrets: Vec<Value> = defaults.image_pull_secrets.iter().map(|name| json!({"name": name})).collect();
    let mut spec = json!({
        "automountServiceAccountToken": false,
        "enableServiceLinks": false,
        "terminationGracePeriodSeconds": 30,
        // No user ID: the image has one, and OpenShift assigns its own.
        "securityContext": {"runAsNonRoot": true, "seccompProfile": {"type": "RuntimeDefault"}},
        "containers": [container(bridge, defaults, inputs)],
        "volumes": volumes,
        "imagePullSecrets": (!pull_secrets.is_empty()).then_some(pull_secrets),
    });
    let given = json!(options);
    for field in ["serviceAccountName", "nodeSelector", "tolerations", "topologySpreadConstraints", "priorityClassName"]
    {
        spec[field] = given[field].clone();
    }
    json!({"metadata": {"labels": labels, "annotations": annotations}, "spec": without_nulls(spec)})
}

fn container(bridge: &KafkaBridge, defaults: &RelayDefaults, inputs: &PodInputs) -> Value {
    let options = bridge.spec.pod.clone().unwrap_or_default();
    let mut env = vec![
        json!({"name": "POD_IP", "valueFrom": {"fieldRef": {"fieldPath": "status.podIP"}}}),
        json!({"name": "KAMPA_LOG_FORMAT", "value": defaults.log_format}),
    ];
    if inputs.uses_aws_iam {
        env.push(json!({"name": AWS_SESSION_VARIABLE, "value": "kampa"}));
    }
    // A variable in `spec.pod.env` replaces the operator's variable of the same name.
    env.retain(|ours| options.env.iter().all(|theirs| ours["name"] != theirs.name));
    env.extend(options.env.iter().map(|variable| json!(variable)));
    let file = format!("{CONFIG_FOLDER}/{}", config_file(&inputs.config_hash));
    let mut args = vec!["run", "-f", &file, "--listen", "$(POD_IP)"];
    let mut mounts = vec![json!({"name": "config", "mountPath": CONFIG_FOLDER, "readOnly": true})];
    if !inputs.secret_keys.is_empty() {
        args.extend(["--secrets", SECRETS_FOLDER]);
        mounts.push(json!({"name": "secrets", "mountPath": SECRETS_FOLDER, "readOnly": true}));
    }
    if inputs.module.is_some() {
        mounts.push(json!({"name": MODULE_VOLUME, "mountPath": MODULE_FOLDER, "readOnly": true}));
    }
    let resources = match options.resources {
        Some(resources) => json!(resources),
        None => default_resources(bridge),
    };
    without_nulls(json!({
        "name": "relay",
        "image": defaults.image,
        "imagePullPolicy": defaults.image_pull_policy,
        "args": args,
        "env": env,
        "ports": [{"name": "http", "containerPort": HTTP_PORT}],
        "resources": resources,
        "volumeMounts": mounts,
        "livenessProbe": {"httpGet": {"path": "/healthz", "port": "http"}, "timeoutSeconds": 5, "failureThreshold": 6},
        "readinessProbe": {"httpGet": {"path": "/readyz?check=joined", "port": "http"}, "periodSeconds": 2, "timeoutSeconds": 2},
        "terminationMessagePolicy": "FallbackToLogsOnError",
        "securityContext": {
            "allowPrivilegeEscalation": false,
            "readOnlyRootFilesystem": true,
            "capabilities": {"drop": ["ALL"]},
        },
    }))
}

/// The memory limit is several times `spec.tuning.buffer`, since fetched batches are decompressed whole and each
/// connection has buffers of its own.
fn default_resources(bridge: &KafkaBridge) -> Value {
    let buffer = bridge.spec.tuning.buffer.0;
    let plugin = bridge.spec.transform.wasm.as_ref().map_or(0, |wasm| wasm.total_memory.0);
    let request = Size(Size::from_mebibytes(64).0 + buffer);
    let limit = Size(Size::from_mebibytes(256).0 + 4 * buffer + plugin);
    json!({"requests": {"cpu": "100m", "memory": request}, "limits": {"memory": limit}})
}

/// The metadata of each child. None of the bridge's own labels or annotations is passed on, because ArgoCD would take a
/// child with its tracking label for part of the Application.
fn metadata(bridge: &KafkaBridge) -> Value {
    json!({
        "name": name(bridge),
        "namespace": bridge.namespace_or_default(),
        "labels": BTreeMap::from(operator_labels(bridge)),
        "ownerReferences": bridge.controller_owner_ref(&()).as_slice(),
    })
}

fn operator_labels(bridge: &KafkaBridge) -> [(&'static str, String); 4] {
    [
        ("app.kubernetes.io/name", "kampa".into()),
        ("app.kubernetes.io/component", "relay".into()),
        ("app.kubernetes.io/managed-by", MANAGER.into()),
        (BRIDGE_LABEL, bridge.name_any()),
    ]
}

fn without_nulls(mut object: Value) -> Value {
    if let Some(fields) = object.as_object_mut() {
        fields.retain(|_, value| !value.is_null());
    }
    object
}

#[cfg(test)]
pub mod tests {
    use kampa_crds::KafkaCluster;

    use super::{
        super::inputs::{self, ResolvedBridge, ResolvedCluster},
        *,
    };

    /// A bridge with `changes` to a minimal spec.
    pub fn bridge(name: &str, changes: Value) -> KafkaBridge {
        let mut spec = json!({"source": {"cluster": "a"}, "target": {"cluster": "b"}, "topics": {"names": ["orders"]}});
        spec.as_object_mut().unwrap().extend(changes.as_object().unwrap().clone());
        KafkaBridge::new(name, serde_json::from_value(spec).unwrap())
    }

    fn render(changes: Value) -> (Value, SpecHashes) {
        let bridge = bridge("orders", changes);
        let cluster =
            || ResolvedCluster { resource: KafkaCluster::new("a", Default::default()), references: Default::default() };
        let resolved = ResolvedBridge { source: cluster(), target: cluster(), references: Default::default() };
        deployment(&bridge, &RelayDefaults::default(), inputs::render(&bridge, &resolved).inputs)
    }

    #[test]
    fn the_inputs_can_be_read_back_so_that_a_lost_secret_restarts_no_pod() {
        let keys =
            [("a", "ca.crt"), ("a", "user.key"), ("b", "password")].map(|(secret, key)| (secret.into(), key.into()));
        let inputs = PodInputs {
            config_hash: "1".into(),
            secrets_hash: Some("2".into()),
            secret_keys: keys.into(),
            module: Some(ConfigMapKey { config_map: "c".into(), key: "m.wasm".into() }),
            uses_aws_iam: true,
        };
        let (live, _) = deployment(&bridge("orders", json!({})), &RelayDefaults::default(), inputs.clone());
        assert_eq!(PodInputs::from_deployment(&serde_json::from_value(live).unwrap()), Some(inputs));
    }

    #[test]
    fn scaling_and_suspending_restart_no_pod_and_other_edits_do() {
        let template = |changes| render(changes).1.template;
        assert_eq!(template(json!({"replicas": 3, "suspend": true})), template(json!({})));
        assert_ne!(template(json!({"topics": {"names": ["other"]}})), template(json!({})));
        assert_ne!(template(json!({"pod": {"priorityClassName": "high"}})), template(json!({})));
    }

    #[test]
    fn pod_options_arrive_but_cannot_take_a_pod_out_of_its_deployment() {
        let pod = json!({
            "labels": {BRIDGE_LABEL: "other", "team": "a"},
            "nodeSelector": {"zone": "b"},
            "env": [{"name": "KAMPA_LOG_FORMAT", "value": "json"}],
        });
        let (deployment, _) = render(json!({"pod": pod}));
        let template = &deployment["spec"]["template"];
        assert_eq!(
            (&template["metadata"]["labels"][BRIDGE_LABEL], &template["metadata"]["labels"]["team"]),
            (&json!("orders"), &json!("a"))
        );
        assert_eq!(template["spec"]["nodeSelector"], pod["nodeSelector"]);
        assert_eq!(template["spec"]["containers"][0]["env"].as_array().unwrap()[1..], [pod["env"][0].clone()]);
    }

    #[test]
    fn a_former_configuration_stays_for_as_long_as_a_pod_runs_it() {
        let bridge = bridge("orders", json!({}));
        let live: ConfigMap = serde_json::from_value(config_map(&bridge, "former", None, &[])).unwrap();
        let pod = serde_json::from_value(
            json!({"metadata": {"annotations": {CONFIG_HASH_ANNOTATION: config_hash("former")}}}),
        )
        .unwrap();
        let files = |pods| config_map(&bridge, "current", Some(&live), pods)["data"].as_object().unwrap().len();
        assert_eq!([files(&[Arc::new(pod)][..]), files(&[])], [2, 1]);
    }

    #[test]
    fn every_bridge_name_gives_its_own_valid_service_name() {
        let names = ["a.b", "a-b", "1st", &"x".repeat(63), &"x".repeat(62)]
            .map(|bridge_name| name(&bridge(bridge_name, json!({}))));
        assert_eq!(names.iter().collect::<std::collections::BTreeSet<_>>().len(), names.len());
        assert!(
            names.iter().all(|name| name.len() <= 63 && !name.contains('.') && name.starts_with(char::is_alphabetic))
        );
    }
}
