//! A Kubernetes cluster for tests, driven through kubectl and Helm as a user would. It is the local test bed, or the
//! cluster that `KAMPA_E2E_KUBECONFIG` names.

use std::{
    env, fs,
    path::{Path, PathBuf},
    process::Command,
};

use anyhow::{Context, Result, ensure};
use k8s_openapi::api::coordination::v1::Lease;
use kampa_setup::kubernetes_tool;
use kampa_tests::{
    block_on, eventually,
    process::{self, output},
    runtime,
    tools::repository,
    until,
};
use kube::{
    Api, Client, Config,
    config::{KubeConfigOptions, Kubeconfig},
};
use serde_json::Value;
use tokio::task::JoinHandle;

use crate::{control_plane::ControlPlane, kubelet::Kubelet, objects, pod_logs::PodLogs};

pub const OPERATOR_NAMESPACE: &str = "kampa-system";
/// A namespace whose existence shows that the tests have taken a cluster over.
const TEST_CLUSTER_MARK: &str = "kampa-e2e";

pub struct Kubernetes {
    kubeconfig: PathBuf,
    pub client: Client,
    /// `HOME` for Helm and kubectl, so that they leave the user's own files alone.
    pub(crate) home: PathBuf,
    pub(crate) logs: PodLogs,
    /// The fake kubelet or, on a cluster that the user named, the task that follows the pods' logs.
    task: JoinHandle<()>,
    /// `None` for a cluster that the user named.
    pub(crate) control_plane: Option<ControlPlane>,
}

/// The task stops before the API server does.
impl Drop for Kubernetes {
    fn drop(&mut self) {
        self.task.abort();
    }
}

/// The kubeconfig of the cluster that the user wants in place of the local test bed.
fn external_kubeconfig() -> Option<PathBuf> {
    env::var_os("KAMPA_E2E_KUBECONFIG").map(PathBuf::from)
}

impl Kubernetes {
    /// Starts the local test bed, unless `KAMPA_E2E_KUBECONFIG` names a cluster to use instead. Either way, Kampa is not
    /// installed yet.
    pub fn start() -> Result<Self> {
        let home = process::scratch("home");
        let logs = PodLogs::new();
        if let Some(kubeconfig) = external_kubeconfig() {
            let client = client(&kubeconfig)?;
            let task = runtime().spawn(logs.clone().follow_all(client.clone()));
            let kubernetes = Self { kubeconfig, client, home, logs, task, control_plane: None };
            kubernetes.remove_kampa()?;
            return Ok(kubernetes);
        }
        Kubelet::check_machine()?;
        let control_plane = ControlPlane::start()?;
        let kubeconfig = control_plane.kubeconfig.clone();
        let client = client(&kubeconfig)?;
        let task = runtime().spawn(Kubelet::run(client.clone(), control_plane.port, logs.clone()));
        Ok(Self { kubeconfig, client, home, logs, task, control_plane: Some(control_plane) })
    }

    /// Whether the pods are run by a real kubelet.
    pub fn is_real(&self) -> bool {
        self.control_plane.is_none()
    }

    /// Undoes what an earlier test has left: its installation, with all bridges, and any drain. The first time, it refuses
    /// a cluster that looks as if it were in use.
    fn remove_kampa(&self) -> Result<()> {
        if self.run(&format!("kubectl get namespace/{TEST_CLUSTER_MARK}")).is_err() {
            let is_installed = self.run("kubectl get crd/kafkabridges.kampa.dev").is_ok();
            ensure!(!is_installed, "the tests would delete this cluster's bridges; give one that does not have Kampa");
            let has_one_node = self.run("kubectl get nodes -o name")?.lines().count() == 1;
            ensure!(has_one_node, "the tests would drain this cluster's nodes; give a disposable cluster of one node");
            self.run(&format!("kubectl create namespace {TEST_CLUSTER_MARK}"))?;
        }
        self.run("kubectl uncordon -l kubernetes.io/os")?;
        self.run(&format!("helm uninstall kampa --namespace {OPERATOR_NAMESPACE} --ignore-not-found --wait"))?;
        self.run("kubectl delete --ignore-not-found crd/kafkabridges.kampa.dev crd/kafkaclusters.kampa.dev")?;
        until("the former operator to end", || self.operator_pods(), Vec::is_empty);
        Ok(())
    }

    /// A bash that runs `script` in `folder`, with the cluster's kubeconfig, and with `kubectl`, `helm` and `kampa` on its
    /// PATH.
    pub fn shell(&self, script: &str, folder: &Path) -> Result<Command> {
        let programs = ["kampa", "kubectl", "helm"].map(|name| self.command(name));
        let mut path = Vec::new();
        for program in programs {
            path.extend(Path::new(program?.get_program()).parent().map(Path::to_owned));
        }
        path.extend(env::split_paths(&env::var_os("PATH").unwrap_or_default()));
        let mut bash = Command::new("bash");
        bash.args(["-exc", script]).current_dir(folder).env("PATH", env::join_paths(path)?);
        bash.env("KUBECONFIG", &self.kubeconfig).env("HOME", &self.home);
        Ok(bash)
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
        if self.is_real() {
            let image = env::var("KAMPA_E2E_IMAGE").context("KAMPA_E2E_KUBECONFIG needs KAMPA_E2E_IMAGE")?;
            let (repository, tag) = image.rsplit_once(':').context("KAMPA_E2E_IMAGE needs a tag")?;
            line += &format!(" --set image.repository={repository} --set-string image.tag={tag}");
        }
        Ok(line)
    }

    /// The output of each of the operator's replicas.
    pub fn operator_log(&self) -> String {
        let pods = self.operator_pods();
        pods.iter()
            .filter_map(|pod| pod["metadata"]["name"].as_str())
            .map(|pod| self.logs.of_pod(OPERATOR_NAMESPACE, pod))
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
            let process = process_of(&pod).context("it does not run")?;
            anyhow::Ok(Leader { address: address.into(), process, identity })
        })
    }
}

/// The ID of the process in a pod's container. A real kubelet must run on this machine, as kind's does.
pub fn process_of(pod: &Value) -> Option<u32> {
    let (runtime, id) = pod["status"]["containerStatuses"][0]["containerID"].as_str()?.split_once("://")?;
    if runtime == "process" {
        return id.parse().ok();
    }
    let mut processes =
        fs::read_dir("/proc").ok()?.flatten().filter_map(|entry| entry.file_name().to_str()?.parse().ok());
    processes
        .find(|process| fs::read_to_string(format!("/proc/{process}/cgroup")).is_ok_and(|cgroups| cgroups.contains(id)))
}

fn client(kubeconfig: &Path) -> Result<Client> {
    block_on(async {
        let mut config =
            Config::from_custom_kubeconfig(Kubeconfig::read_from(kubeconfig)?, &KubeConfigOptions::default()).await?;
        // A pod's log can be silent for any length of time.
        config.read_timeout = None;
        Ok(Client::try_from(config)?)
    })
}

/// The replica of the operator that holds the Lease.
#[derive(Debug)]
pub struct Leader {
    /// The Lease's `holderIdentity`.
    pub identity: String,
    /// Its pod's IP address.
    pub address: String,
    /// The ID of its process.
    pub process: u32,
}

impl Leader {
    pub fn signal(&self, name: &str) {
        process::signal(self.process, name);
    }
}
