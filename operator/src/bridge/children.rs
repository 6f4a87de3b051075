//! Renders a bridge's child objects: its ConfigMap, Service, Deployment and PodDisruptionBudget. No I/O.
//!
//! The same inputs always give the same objects. A change to how the pod template is rendered restarts every user's
//! relays when the operator is upgraded.

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
};

use kampa_crds::{
    KafkaBridge,
    status::{HTTP_PORT, config_hash},
    units::Size,
};
use kube::{Resource, ResourceExt};
use serde_json::{Value, json};

use super::{
    inputs::{AWS_SESSION_VARIABLE, ConfigMapKey, MODULE_FOLDER, MODULE_VOLUME, PodInputs, RelayConfig},
    live::RelayPod,
};
use crate::settings::{
    BRIDGE_LABEL, CONFIG_HASH_ANNOTATION, MANAGER, RelayDefaults, SECRETS_HASH_ANNOTATION, TEMPLATE_HASH_ANNOTATION,
};

/// The label selector for the children and the pods of all bridges.
pub const CHILD_SELECTOR: &str = "app.kubernetes.io/managed-by=kampa,kampa.dev/bridge";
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
    pub fn matches_template(&self, pod: &RelayPod) -> bool {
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

/// The names of the files with earlier configurations that pods still run.
pub fn former_files(current_hash: &str, pods: &[Arc<RelayPod>]) -> BTreeSet<String> {
    let hashes = pods.iter().filter_map(|pod| pod.annotations().get(CONFIG_HASH_ANNOTATION));
    hashes.filter(|hash| *hash != current_hash).map(|hash| config_file(hash)).collect()
}

/// The ConfigMap, with the current configuration and the `former` ones, by their file names. Each is a file of its own,
/// because a container that restarts in the middle of a rollout must come back with the configuration that it had.
pub fn config_map(bridge: &KafkaBridge, config: &RelayConfig, mut former: BTreeMap<String, String>) -> Value {
    former.insert(config_file(&config.inputs.config_hash), config.file.clone());
    json!({"apiVersion": "v1", "kind": "ConfigMap", "metadata": metadata(bridge), "data": former})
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

/// `None` unless the spec asks for one.
pub fn disruption_budget(bridge: &KafkaBridge) -> Option<Value> {
    let budget = bridge.spec.pod.as_ref()?.disruption_budget.as_ref()?;
    Some(json!({
        "apiVersion": "policy/v1",
        "kind": "PodDisruptionBudget",
        "metadata": metadata(bridge),
        "spec": {
            "maxUnavailable": budget.max_unavailable,
            "selector": {"matchLabels": {BRIDGE_LABEL: bridge.name_any()}},
            // A relay that cannot reach Kafka must not block a drain.
            "unhealthyPodEvictionPolicy": "AlwaysAllow",
        },
    }))
}

pub fn deployment(bridge: &KafkaBridge, defaults: &RelayDefaults, inputs: PodInputs) -> (Value, SpecHashes) {
    let mut template = pod_template(bridge, defaults, &inputs);
    let hashes = SpecHashes { config: inputs.config_hash, template: config_hash(&template.to_string()) };
    template["metadata"]["annotations"][TEMPLATE_HASH_ANNOTATION] = json!(hashes.template);
    // An old relay stays until a new one has joined the relays' group, so a spec or an image that cannot start does not
    // stop the bridge. A failover of all topics ends the copy anyway, and must not wait for room for one more pod.
    let ends_the_copy =
        bridge.spec.is_failing_over() && bridge.spec.cutover.iter().all(|cutover| cutover.topics.is_empty());
    let max_unavailable = if ends_the_copy { json!("100%") } else { json!(0) };
    let deployment = json!({
        "apiVersion": "apps/v1",
        "kind": "Deployment",
        "metadata": metadata(bridge),
        "spec": {
            "replicas": if bridge.spec.suspend { 0 } else { bridge.spec.replicas },
            "selector": {"matchLabels": {BRIDGE_LABEL: bridge.name_any()}},
            "revisionHistoryLimit": 2,
            "strategy": {"type": "RollingUpdate", "rollingUpdate": {"maxSurge": "25%", "maxUnavailable": max_unavailable}},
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
    let mut annotations = defaults.annotations.clone();
    annotations.extend(options.annotations.clone());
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
    for field in [
        "serviceAccountName",
        "nodeSelector",
        "affinity",
        "tolerations",
        "topologySpreadConstraints",
        "priorityClassName",
    ] {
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
        super::{
            inputs::{self, ResolvedBridge, ResolvedCluster},
            live::RelayDeployment,
        },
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
        let cluster = || ResolvedCluster {
            resource: KafkaCluster::new("a", Default::default()).into(),
            references: Default::default(),
        };
        let resolved = ResolvedBridge { source: Some(cluster()), target: cluster(), references: Default::default() };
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
        assert_eq!(serde_json::from_value::<RelayDeployment>(live).unwrap().inputs, Some(inputs));
    }

    #[test]
    fn scaling_and_suspending_restart_no_pod_and_other_edits_do() {
        let template = |changes| render(changes).1.template;
        assert_eq!(template(json!({"replicas": 3, "suspend": true})), template(json!({})));
        assert_ne!(template(json!({"topics": {"names": ["other"]}})), template(json!({})));
        assert_ne!(template(json!({"pod": {"priorityClassName": "high"}})), template(json!({})));
    }

    #[test]
    fn only_a_failover_of_all_topics_stops_the_old_relays_before_a_new_one_runs() {
        let max_unavailable = |cutover| {
            render(json!({"cutover": cutover})).0["spec"]["strategy"]["rollingUpdate"]["maxUnavailable"].take()
        };
        let cutovers = [
            json!({"mode": "Failover"}),
            json!({"mode": "Failover", "topics": ["orders"]}),
            json!({"mode": "Promote"}),
        ];
        assert_eq!(cutovers.map(max_unavailable), [json!("100%"), json!(0), json!(0)]);
    }

    #[test]
    fn pod_options_arrive_but_cannot_take_a_pod_out_of_its_deployment() {
        let pod = json!({
            "labels": {BRIDGE_LABEL: "other", "team": "a"},
            "nodeSelector": {"zone": "b"},
            "affinity": {"podAntiAffinity": {"requiredDuringSchedulingIgnoredDuringExecution": [{"topologyKey": "zone"}]}},
            "env": [{"name": "KAMPA_LOG_FORMAT", "value": "json"}],
        });
        let (deployment, _) = render(json!({"pod": pod}));
        let template = &deployment["spec"]["template"];
        assert_eq!(
            (&template["metadata"]["labels"][BRIDGE_LABEL], &template["metadata"]["labels"]["team"]),
            (&json!("orders"), &json!("a"))
        );
        assert_eq!(template["spec"]["nodeSelector"], pod["nodeSelector"]);
        assert_eq!(template["spec"]["affinity"], pod["affinity"]);
        assert_eq!(template["spec"]["containers"][0]["env"].as_array().unwrap()[1..], [pod["env"][0].clone()]);
    }

    #[test]
    fn a_former_configuration_stays_for_as_long_as_a_pod_runs_it() {
        let pod = |hash| json!({"metadata": {"annotations": {CONFIG_HASH_ANNOTATION: hash}}});
        let pods = ["former", "current"].map(|hash| Arc::new(serde_json::from_value(pod(hash)).unwrap()));
        assert_eq!(former_files("current", &pods), [config_file("former")].into());
        assert!(former_files("current", &pods[1..]).is_empty());
    }

    #[test]
    fn the_operators_annotations_for_all_relays_give_way_to_a_bridges_own() {
        let annotations = [("a", "operator"), ("b", "operator")].map(|(name, value)| (name.into(), value.into()));
        let defaults = RelayDefaults { annotations: annotations.into(), ..RelayDefaults::default() };
        let bridge = bridge("orders", json!({"pod": {"annotations": {"b": "bridge"}}}));
        let (deployment, _) = deployment(&bridge, &defaults, PodInputs::default());
        let annotations = &deployment["spec"]["template"]["metadata"]["annotations"];
        assert_eq!([&annotations["a"], &annotations["b"]], ["operator", "bridge"]);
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
