//! A namespace of one test's own, and what the test does in it through kubectl.

use std::{fs, net::SocketAddr};

use anyhow::Result;
use k8s_openapi::api::core::v1 as core;
use kampa_crds::{Reason, condition::Health, status::BridgeStatus};
use kampa_tests::{block_on, eventually, process::output, unique, until};
use kube::{
    Api,
    api::{DeleteParams, PostParams},
};
use serde_json::{Value, json};

use crate::{kubernetes::Kubernetes, objects};

impl Kubernetes {
    /// A new namespace that enforces Pod Security `restricted`.
    pub fn namespace(&self) -> Namespace<'_> {
        self.named_namespace(&unique("test"))
    }

    /// Like [`Self::namespace`], with a name that an example has. Waits until any earlier one of that name is gone.
    pub fn named_namespace(&self, name: &str) -> Namespace<'_> {
        let metadata = json!({"name": name, "labels": {"pod-security.kubernetes.io/enforce": "restricted"}});
        let object = serde_json::from_value(json!({"metadata": metadata})).unwrap();
        eventually("the name to be free", || block_on(self.namespaces().create(&PostParams::default(), &object)));
        Namespace { kubernetes: self, name: name.into() }
    }

    /// The namespace `default`, which is not deleted on drop.
    pub fn default_namespace(&self) -> Namespace<'_> {
        Namespace { kubernetes: self, name: "default".into() }
    }

    fn namespaces(&self) -> Api<core::Namespace> {
        Api::all(self.client.clone())
    }
}

/// A namespace of one test's own, deleted on drop. Its methods panic on failure, except those named `try_*`.
pub struct Namespace<'a> {
    kubernetes: &'a Kubernetes,
    pub name: String,
}

impl Namespace<'_> {
    pub fn try_kubectl(&self, arguments: &str) -> Result<String> {
        self.kubernetes.run(&format!("kubectl -n {} {arguments}", self.name))
    }

    #[track_caller]
    pub fn kubectl(&self, arguments: &str) -> String {
        self.try_kubectl(arguments).unwrap()
    }

    /// Runs kubectl with a file of this content as the value of its last argument.
    pub fn try_with_file(&self, arguments: &str, content: &str) -> Result<String> {
        let file = self.kubernetes.home.join(unique("file"));
        fs::write(&file, content)?;
        output(self.kubernetes.command(&format!("kubectl -n {} {arguments}", self.name))?.arg(file))
    }

    #[track_caller]
    pub fn apply(&self, document: &Value) {
        self.try_with_file("apply -f", &document.to_string()).unwrap();
    }

    /// Creates a Service whose `port` leads to a server of the test bed, at `address`. The fake kubelet's pods reach it only
    /// if the two ports are the same.
    #[track_caller]
    pub fn expose(&self, service: &str, port: u16, address: &str) {
        let address: SocketAddr = address.parse().unwrap();
        let spec = json!({"ports": [{"port": port}]});
        self.apply(&json!({"apiVersion": "v1", "kind": "Service", "metadata": {"name": service}, "spec": spec}));
        if self.kubernetes.is_real() {
            self.apply(&json!({
                "apiVersion": "discovery.k8s.io/v1",
                "kind": "EndpointSlice",
                "metadata": {"name": service, "labels": {"kubernetes.io/service-name": service}},
                "addressType": "IPv4",
                "endpoints": [{"addresses": [address.ip()]}],
                "ports": [{"name": "", "port": address.port()}],
            }));
        }
    }

    /// Merges `spec` into that of an object, such as `kbridge/orders`.
    #[track_caller]
    pub fn edit(&self, object: &str, spec: Value) {
        self.try_with_file(&format!("patch {object} --type merge --patch-file"), &format!(r#"{{"spec": {spec}}}"#))
            .unwrap();
    }

    #[track_caller]
    pub fn get(&self, object: &str) -> Value {
        let through_kubectl = || serde_json::from_str(&self.kubectl(&format!("get {object} -o json"))).unwrap();
        objects::get(&self.kubernetes.client, &self.name, object).unwrap_or_else(through_kubectl)
    }

    /// All objects of some kinds, such as `pods,services`. Pods that have ended are left out, since a real kubelet keeps
    /// them for a moment.
    #[track_caller]
    pub fn list(&self, kinds: &str) -> Vec<Value> {
        let through_kubectl = || self.get(kinds)["items"].as_array().cloned().unwrap_or_default();
        let mut found = objects::list(&self.kubernetes.client, &self.name, kinds).unwrap_or_else(through_kubectl);
        found.retain(|object| !matches!(object["status"]["phase"].as_str(), Some("Succeeded" | "Failed")));
        found
    }

    /// Waits until `Ready` has this reason, for the object's current generation. A KafkaCluster's status is read as a
    /// `BridgeStatus` too, for its conditions.
    #[track_caller]
    pub fn await_reason(&self, object: &str, reason: Reason) -> (Health, BridgeStatus) {
        let observe = || {
            let object = self.get(object);
            let status: BridgeStatus = serde_json::from_value(object["status"].clone()).unwrap();
            (status.observed_generation == object["metadata"]["generation"].as_i64(), status)
        };
        let has_reason = |status: &BridgeStatus| {
            Health::of(&status.conditions).is_some_and(|health| health.reason == reason.as_str())
        };
        let (_, status) = until(reason.as_str(), observe, |(current, status)| *current && has_reason(status));
        (Health::of(&status.conditions).unwrap(), status)
    }

    /// The output of all pods that have ever run in this namespace.
    pub fn logs(&self) -> String {
        self.kubernetes.logs.of_namespace(&self.name)
    }

    /// The requests by which service accounts have changed anything in this namespace, from the API server's audit log.
    /// There are none on a cluster that the user named.
    pub fn writes(&self) -> Vec<String> {
        let Some(control_plane) = &self.kubernetes.control_plane else { return Vec::new() };
        let log = fs::read_to_string(&control_plane.audit_log).unwrap_or_default();
        let requests = log.lines().filter_map(|line| serde_json::from_str::<Value>(line).ok());
        requests
            .filter(|request| request["objectRef"]["namespace"] == self.name)
            .map(|request| format!("{} {}", request["verb"], request["requestURI"]))
            .collect()
    }
}

impl Drop for Namespace<'_> {
    fn drop(&mut self) {
        // A test that has failed shows the namespace's objects, and the end of each pod's log.
        if std::thread::panicking() {
            eprintln!("{}", self.try_kubectl("get kampa,pods,events -o wide").unwrap_or_default());
            let pods = self.try_kubectl("get pods -o jsonpath={.items[*].metadata.name}").unwrap_or_default();
            for pod in pods.split_whitespace() {
                let log = self.kubernetes.logs.of_pod(&self.name, pod);
                eprintln!("--- {pod}\n{}", &log[log.floor_char_boundary(log.len().saturating_sub(4000))..]);
            }
        }
        // The API server refuses to delete `default`.
        block_on(self.kubernetes.namespaces().delete(&self.name, &DeleteParams::default())).ok();
    }
}
