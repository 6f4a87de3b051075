//! A Kubernetes cluster for tests, driven through kubectl and Helm as a user would. It is the local test bed, or the
//! cluster that `KAMPA_E2E_KUBECONFIG` names.

use std::{
    env, fs,
    path::{Path, PathBuf},
    process::Command,
};

use anyhow::{Context, Result};
use k8s_openapi::api::{coordination::v1::Lease, core::v1 as core};
use kampa_crds::{Reason, condition::Health, status::BridgeStatus};
use kampa_setup::kubernetes_tool;
use kampa_tests::{
    block_on, eventually,
    process::{self, output},
    tools::repository,
    unique, until,
};
use kube::{
    Api, Client, Config,
    api::{DeleteParams, PostParams},
    config::{KubeConfigOptions, Kubeconfig},
};
use serde_json::{Value, json};

use crate::{control_plane::ControlPlane, kubelet::Kubelet, objects};

pub const OPERATOR_NAMESPACE: &str = "kampa-system";

pub struct Kubernetes {
    kubeconfig: PathBuf,
    pub client: Client,
    /// `HOME` for Helm and kubectl, so that they leave the user's own files alone.
    home: PathBuf,
    /// `None` for a cluster that the user named.
    bed: Option<LocalBed>,
}

/// The fields are dropped in this order, so the kubelet stops before the API server.
struct LocalBed {
    kubelet: Kubelet,
    control_plane: ControlPlane,
}

/// The kubeconfig of the cluster that the user wants in place of the local test bed.
fn external_kubeconfig() -> Option<PathBuf> {
    env::var_os("KAMPA_E2E_KUBECONFIG").map(PathBuf::from)
}

impl Kubernetes {
    /// Starts the local test bed, unless `KAMPA_E2E_KUBECONFIG` names a cluster to use instead.
    pub fn start() -> Result<Self> {
        let home = process::scratch("home");
        if let Some(kubeconfig) = external_kubeconfig() {
            return Ok(Self { client: client(&kubeconfig)?, kubeconfig, home, bed: None });
        }
        Kubelet::check_machine()?;
        let control_plane = ControlPlane::start()?;
        let kubeconfig = control_plane.kubeconfig.clone();
        let client = client(&kubeconfig)?;
        let kubelet = Kubelet::start(client.clone(), control_plane.port);
        Ok(Self { kubeconfig, client, home, bed: Some(LocalBed { kubelet, control_plane }) })
    }

    /// `kubectl`, `helm` or `kampa` with these arguments, split at spaces, to be run in the repository's root.
    pub fn command(&self, line: &str) -> Result<Command> {
        let mut words = line.split_whitespace();
        let mut command = match words.next().context("no command")? {
            "kampa" => Command::new(kampa_tests::tools::kampa()),
            other => kubernetes_tool(other)?,
        };
        command.args(words).current_dir(repository()).env("KUBECONFIG", &self.kubeconfig).env("HOME", &self.home);
        Ok(command)
    }

    /// Runs a [`command`](Self::command), and returns its output.
    pub fn run(&self, line: &str) -> Result<String> {
        output(&mut self.command(line)?)
    }

    /// The command that installs the chart.
    pub fn install_command(&self) -> Result<String> {
        let mut line = format!(
            "helm upgrade --install kampa charts/kampa --namespace {OPERATOR_NAMESPACE} --create-namespace --wait"
        );
        if self.bed.is_none() {
            let image = env::var("KAMPA_E2E_IMAGE").context("KAMPA_E2E_KUBECONFIG needs KAMPA_E2E_IMAGE")?;
            let (repository, tag) = image.rsplit_once(':').context("KAMPA_E2E_IMAGE needs a tag")?;
            line += &format!(" --set image.repository={repository} --set-string image.tag={tag}");
        }
        Ok(line)
    }

    /// A new namespace that enforces Pod Security `restricted`.
    pub fn namespace(&self) -> Namespace<'_> {
        let name = unique("test");
        let metadata = json!({"name": name, "labels": {"pod-security.kubernetes.io/enforce": "restricted"}});
        let object = serde_json::from_value(json!({"metadata": metadata})).unwrap();
        block_on(self.namespaces().create(&PostParams::default(), &object)).unwrap();
        Namespace { kubernetes: self, name }
    }

    fn namespaces(&self) -> Api<core::Namespace> {
        Api::all(self.client.clone())
    }

    /// The output of each of the operator's replicas.
    pub fn operator_log(&self) -> String {
        let pods = self.operator_pods();
        pods.iter()
            .filter_map(|pod| pod["metadata"]["name"].as_str())
            .map(|pod| self.log(OPERATOR_NAMESPACE, pod))
            .collect()
    }

    pub fn operator_pods(&self) -> Vec<Value> {
        objects::list(&self.client, OPERATOR_NAMESPACE, "pods").unwrap_or_default()
    }

    /// The replica of the operator that holds the Lease, once one does.
    pub fn leader(&self) -> Leader {
        let leases = Api::<Lease>::namespaced(self.client.clone(), OPERATOR_NAMESPACE);
        eventually("a leader", || {
            let identity =
                block_on(leases.get("kampa"))?.spec.and_then(|spec| spec.holder_identity).unwrap_or_default();
            let name = identity.split_once('_').context("the Lease is free")?.0;
            let pod = self.operator_pods().into_iter().find(|pod| pod["metadata"]["name"] == name).unwrap_or_default();
            let address = pod["status"]["podIP"].as_str().context("its pod has no address")?;
            let container = pod["status"]["containerStatuses"][0]["containerID"].as_str();
            let process = container.and_then(|id| id.strip_prefix("process://")).context("it does not run")?;
            anyhow::Ok(Leader { address: address.into(), process: process.parse()?, identity })
        })
    }

    fn log(&self, namespace: &str, pod: &str) -> String {
        match &self.bed {
            Some(bed) => bed.kubelet.log(namespace, pod),
            None => self.run(&format!("kubectl logs -n {namespace} {pod}")).unwrap_or_default(),
        }
    }
}

fn client(kubeconfig: &Path) -> Result<Client> {
    block_on(async {
        let config =
            Config::from_custom_kubeconfig(Kubeconfig::read_from(kubeconfig)?, &KubeConfigOptions::default()).await;
        Ok(Client::try_from(config?)?)
    })
}

/// The replica of the operator that holds the Lease.
#[derive(Debug)]
pub struct Leader {
    /// The Lease's `holderIdentity`.
    pub identity: String,
    /// Its pod's IP address.
    pub address: String,
    /// The ID of the process that the fake kubelet has started for it.
    pub process: u32,
}

impl Leader {
    pub fn signal(&self, name: &str) {
        process::signal(self.process, name);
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

    /// All objects of some kinds, such as `pods,services`.
    #[track_caller]
    pub fn list(&self, kinds: &str) -> Vec<Value> {
        let through_kubectl = || self.get(kinds)["items"].as_array().cloned().unwrap_or_default();
        objects::list(&self.kubernetes.client, &self.name, kinds).unwrap_or_else(through_kubectl)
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

    /// The output of all pods that have ever run in this namespace. It is empty on a cluster that the user named.
    pub fn logs(&self) -> String {
        let Some(bed) = &self.kubernetes.bed else { return String::new() };
        bed.kubelet.logs(&self.name)
    }

    /// The requests by which service accounts have changed anything in this namespace, from the API server's audit log.
    /// There are none on a cluster that the user named.
    pub fn writes(&self) -> Vec<String> {
        let Some(bed) = &self.kubernetes.bed else { return Vec::new() };
        let log = fs::read_to_string(&bed.control_plane.audit_log).unwrap_or_default();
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
                let log = self.kubernetes.log(&self.name, pod);
                eprintln!("--- {pod}\n{}", &log[log.floor_char_boundary(log.len().saturating_sub(4000))..]);
            }
        }
        block_on(self.kubernetes.namespaces().delete(&self.name, &DeleteParams::default())).ok();
    }
}
