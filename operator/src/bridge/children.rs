//! Renders a bridge's ConfigMap, Service and Deployment. The same spec always gives the same objects.

use std::sync::Arc;

use k8s_openapi::api::core::v1::{ConfigMap, Pod};
use kampa_crds::{
    KafkaBridge,
    status::{HTTP_PORT, config_hash},
    units::Size,
};
use kube::{Resource, ResourceExt};
use serde_json::{Value, json};

use super::inputs::{CONFIG_HASH, Inputs, MODULE_FOLDER, MODULE_VOLUME, SECRETS_HASH, SESSION_VARIABLE};
use crate::{MANAGER, RelayDefaults};

/// Names the bridge that an object belongs to.
pub const BRIDGE_LABEL: &str = "kampa.dev/bridge";
/// Selects the children of all bridges.
pub const CHILD_LABELS: &str = "app.kubernetes.io/managed-by=kampa,kampa.dev/bridge";
const TEMPLATE_HASH: &str = "kampa.dev/template-hash";
const CONFIG_FOLDER: &str = "/etc/kampa";
const SECRETS_FOLDER: &str = "/var/run/secrets/kampa.dev";

/// How a relay of the current spec is recognised: by what it says that it runs, and by what its pod was made from.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Hashes {
    pub config: String,
    pub template: String,
}

impl Hashes {
    pub fn is_current(&self, pod: &Pod) -> bool {
        pod.annotations().get(TEMPLATE_HASH) == Some(&self.template)
    }
}

/// The name of each child. It must do for a Service, which allows fewer names than a bridge.
pub fn name(bridge: &KafkaBridge) -> String {
    let name = bridge.name_any();
    if name.len() <= 57 && !name.contains('.') && name.starts_with(|first: char| first.is_ascii_lowercase()) {
        return format!("{name}-relay");
    }
    let short: String = name.replace('.', "-").chars().take(48).collect();
    format!("relay-{short}-{}", &config_hash(&name)[..8])
}

pub fn selector(bridge: &KafkaBridge) -> String {
    format!("{BRIDGE_LABEL}={}", bridge.name_any())
}

/// Each configuration is a file of its own, and stays while a pod runs it: a container that restarts in the middle of a
/// rollout must not come back with another.
pub fn config_map(bridge: &KafkaBridge, configuration: &str, live: Option<&ConfigMap>, pods: &[Arc<Pod>]) -> Value {
    let mut files = live.and_then(|live| live.data.clone()).unwrap_or_default();
    files.retain(|file, _| {
        pods.iter().filter_map(|pod| pod.annotations().get(CONFIG_HASH)).any(|hash| config_file(hash) == *file)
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
            // Each relay is scraped by itself, and most of all when it is not ready.
            "clusterIP": "None",
            "publishNotReadyAddresses": true,
            "selector": {BRIDGE_LABEL: bridge.name_any()},
            "ports": [{"name": "metrics", "port": HTTP_PORT, "targetPort": "http"}],
        },
    })
}

pub fn deployment(bridge: &KafkaBridge, defaults: &RelayDefaults, inputs: Inputs) -> (Value, Hashes) {
    let options = bridge.spec.pod.clone().unwrap_or_default();
    let (mut labels, mut annotations) = (options.labels.clone(), options.annotations.clone());
    labels.extend(own_labels(bridge).map(|(name, value)| (name.into(), value)));
    annotations.insert(CONFIG_HASH.into(), inputs.config_hash.clone());
    annotations.extend(inputs.secrets_hash.clone().map(|hash| (SECRETS_HASH.into(), hash)));
    let mut volumes = vec![json!({"name": "config", "configMap": {"name": name(bridge)}})];
    volumes.extend(inputs.projection().map(|projection| json!({"name": "secrets", "projected": projection})));
    volumes.extend(inputs.module.as_ref().map(
        |(name, key)| json!({"name": MODULE_VOLUME, "configMap": {"name": name, "items": [{"key": key, "path": key}]}}),
    ));
    let pull_secrets: Vec<Value> = defaults.image_pull_secrets.iter().map(|name| json!({"name": name})).collect();
    let mut spec = json!({
        "automountServiceAccountToken": false,
        "enableServiceLinks": false,
        "terminationGracePeriodSeconds": 30,
        // No user ID: the image has one, and OpenShift assigns its own.
        "securityContext": {"runAsNonRoot": true, "seccompProfile": {"type": "RuntimeDefault"}},
        "containers": [container(bridge, defaults, &inputs)],
        "volumes": volumes,
        "imagePullSecrets": (!pull_secrets.is_empty()).then_some(pull_secrets),
    });
    let given = json!(options);
    for field in ["serviceAccountName", "nodeSelector", "tolerations", "topologySpreadConstraints", "priorityClassName"]
    {
        spec[field] = given[field].clone();
    }
    let mut template = json!({"metadata": {"labels": labels, "annotations": annotations}, "spec": without_nulls(spec)});
    let hashes = Hashes { config: inputs.config_hash, template: config_hash(&template.to_string()) };
    template["metadata"]["annotations"][TEMPLATE_HASH] = json!(hashes.template);
    let deployment = json!({
        "apiVersion": "apps/v1",
        "kind": "Deployment",
        "metadata": metadata(bridge),
        "spec": {
            "replicas": if bridge.spec.suspend { 0 } else { bridge.spec.replicas },
            "selector": {"matchLabels": {BRIDGE_LABEL: bridge.name_any()}},
            "revisionHistoryLimit": 2,
            // An old relay stays until a new one has joined, so a spec or an image that cannot start stops nothing.
            "strategy": {"type": "RollingUpdate", "rollingUpdate": {"maxSurge": "25%", "maxUnavailable": 0}},
            "template": template,
        },
    });
    (deployment, hashes)
}

fn container(bridge: &KafkaBridge, defaults: &RelayDefaults, inputs: &Inputs) -> Value {
    let options = bridge.spec.pod.clone().unwrap_or_default();
    let mut env = vec![
        json!({"name": "POD_IP", "valueFrom": {"fieldRef": {"fieldPath": "status.podIP"}}}),
        json!({"name": "KAMPA_LOG_FORMAT", "value": defaults.log_format}),
    ];
    env.extend(inputs.aws.then(|| json!({"name": SESSION_VARIABLE, "value": "kampa"})));
    env.retain(|ours| options.env.iter().all(|theirs| ours["name"] != theirs.name));
    env.extend(options.env.iter().map(|variable| json!(variable)));
    let file = format!("{CONFIG_FOLDER}/{}", config_file(&inputs.config_hash));
    let mut args = vec!["run", "-f", &file, "--listen", "$(POD_IP)"];
    let mut mounts = vec![json!({"name": "config", "mountPath": CONFIG_FOLDER, "readOnly": true})];
    if !inputs.keys.is_empty() {
        args.extend(["--secrets", SECRETS_FOLDER]);
        mounts.push(json!({"name": "secrets", "mountPath": SECRETS_FOLDER, "readOnly": true}));
    }
    mounts.extend(
        inputs.module.as_ref().map(|_| json!({"name": MODULE_VOLUME, "mountPath": MODULE_FOLDER, "readOnly": true})),
    );
    let plugin = bridge.spec.transform.wasm.as_ref().map_or(0, |wasm| wasm.total_memory.0);
    // Fetches are decompressed whole, and each connection has buffers of its own.
    let memory = |base, buffers: usize| Size(Size::from_mebibytes(base).0 + buffers * bridge.spec.tuning.buffer.0);
    let resources = options.resources.map_or_else(
        || json!({"requests": {"cpu": "100m", "memory": memory(64, 1)}, "limits": {"memory": Size(memory(256, 4).0 + plugin)}}),
        |resources| json!(resources),
    );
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

/// None of the bridge's own labels or annotations is passed on: ArgoCD would take a child that has them for its own.
fn metadata(bridge: &KafkaBridge) -> Value {
    json!({
        "name": name(bridge),
        "namespace": bridge.namespace_or_default(),
        "labels": std::collections::BTreeMap::from(own_labels(bridge)),
        "ownerReferences": bridge.controller_owner_ref(&()).as_slice(),
    })
}

fn own_labels(bridge: &KafkaBridge) -> [(&'static str, String); 4] {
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
        super::inputs::{self, Cluster},
        *,
    };

    /// A bridge with `changes` to a minimal spec.
    pub fn bridge(name: &str, changes: Value) -> KafkaBridge {
        let mut spec = json!({"source": {"cluster": "a"}, "target": {"cluster": "b"}, "topics": {"names": ["orders"]}});
        spec.as_object_mut().unwrap().extend(changes.as_object().unwrap().clone());
        KafkaBridge::new(name, serde_json::from_value(spec).unwrap())
    }

    fn render(changes: Value) -> (Value, Hashes) {
        let bridge = bridge("orders", changes);
        let cluster = || Cluster { resource: KafkaCluster::new("a", Default::default()), access: Default::default() };
        deployment(
            &bridge,
            &RelayDefaults::default(),
            inputs::render(&bridge, &[cluster(), cluster()], &Default::default()).1,
        )
    }

    #[test]
    fn the_inputs_can_be_read_back_so_that_a_lost_secret_restarts_no_pod() {
        let keys = [("a", "ca.crt"), ("a", "user.key"), ("b", "password")].map(|(it, key)| (it.into(), key.into()));
        let inputs = Inputs {
            config_hash: "1".into(),
            secrets_hash: Some("2".into()),
            keys: keys.into(),
            module: Some(("c".into(), "m.wasm".into())),
            aws: true,
        };
        let (live, _) = deployment(&bridge("orders", json!({})), &RelayDefaults::default(), inputs.clone());
        assert_eq!(Inputs::of(&serde_json::from_value(live).unwrap()), Some(inputs));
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
        let pod =
            serde_json::from_value(json!({"metadata": {"annotations": {CONFIG_HASH: config_hash("former")}}})).unwrap();
        let files = |pods| config_map(&bridge, "current", Some(&live), pods)["data"].as_object().unwrap().len();
        assert_eq!([files(&[Arc::new(pod)][..]), files(&[])], [2, 1]);
    }

    #[test]
    fn every_bridge_name_gives_its_own_valid_service_name() {
        let names = ["a.b", "a-b", "1st", &"x".repeat(63), &"x".repeat(62)].map(|it| name(&bridge(it, json!({}))));
        assert_eq!(names.iter().collect::<std::collections::BTreeSet<_>>().len(), names.len());
        assert!(
            names.iter().all(|name| name.len() <= 63 && !name.contains('.') && name.starts_with(char::is_alphabetic))
        );
    }
}
