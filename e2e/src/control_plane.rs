//! Runs etcd, kube-apiserver and kube-controller-manager as local processes, on loopback, with their files in a scratch
//! folder.

use std::{
    fs,
    path::{Path, PathBuf},
};

use anyhow::{Result, anyhow};
use kampa_setup::kubernetes_tool;
use kampa_tests::{
    eventually,
    process::{self, Process, free_port},
    unique,
};
use serde_json::json;

/// The controllers that the tests depend on. There is no scheduler: the fake kubelet binds pods itself.
const CONTROLLERS: &str = "deployment-controller,replicaset-controller,garbage-collector-controller,\
    serviceaccount-controller,namespace-controller,root-ca-certificate-publisher-controller,\
    clusterrole-aggregation-controller";

pub struct ControlPlane {
    pub kubeconfig: PathBuf,
    /// The API server's port.
    pub port: u16,
    /// A file with a JSON line for each request by which a service account changes something.
    pub audit_log: PathBuf,
    processes: Vec<Process>,
}

impl ControlPlane {
    pub fn start() -> Result<Self> {
        let folder = process::scratch("kubernetes");
        let port = free_port();
        let etcd = format!("http://127.0.0.1:{}", free_port());
        let peers = format!("http://127.0.0.1:{}", free_port());
        write_files(&folder, port)?;
        let mut plane = Self {
            kubeconfig: folder.join("kubeconfig"),
            port,
            audit_log: folder.join("audit.log"),
            processes: Vec::new(),
        };
        plane.launch(
            "etcd",
            &format!(
                "--data-dir=etcd --unsafe-no-fsync --log-level=warn --listen-client-urls={etcd} \
                 --advertise-client-urls={etcd} --listen-peer-urls={peers} --initial-advertise-peer-urls={peers} \
                 --initial-cluster=default={peers}"
            ),
        )?;
        plane.launch(
            "kube-apiserver",
            &format!(
                "--etcd-servers={etcd} --cert-dir=. --secure-port={port} --bind-address=127.0.0.1 \
                 --advertise-address=127.0.0.1 --endpoint-reconciler-type=none --service-cluster-ip-range=127.255.0.0/24 \
                 --token-auth-file=tokens.csv --authorization-mode=RBAC --service-account-issuer=kampa-test-bed \
                 --service-account-key-file=accounts.pub --service-account-signing-key-file=accounts.key \
                 --enable-admission-plugins=OwnerReferencesPermissionEnforcement \
                 --audit-policy-file=audit-policy.json --audit-log-path=audit.log"
            ),
        )?;
        plane.await_ready()?;
        plane.launch(
            "kube-controller-manager",
            &format!(
                "--kubeconfig=kubeconfig --secure-port=0 --leader-elect=false --root-ca-file=apiserver.crt \
                 --controllers={CONTROLLERS}"
            ),
        )?;
        Ok(plane)
    }

    fn launch(&mut self, name: &str, arguments: &str) -> Result<()> {
        let log = self.kubeconfig.with_file_name(format!("{name}.log"));
        let mut command = kubernetes_tool(name)?;
        command.args(arguments.split(' ')).current_dir(self.kubeconfig.parent().unwrap_or(Path::new(".")));
        self.processes.push(Process::start(&mut command, &log)?);
        Ok(())
    }

    fn await_ready(&mut self) -> Result<()> {
        let mut readyz = kubernetes_tool("kubectl")?;
        readyz.args(["get", "--raw", "/readyz", "--kubeconfig"]).arg(&self.kubeconfig);
        eventually("the API server", || {
            std::thread::sleep(std::time::Duration::from_millis(300));
            match self.processes.iter_mut().find_map(|process| process.exited().map(|_| process.tail())) {
                // `eventually` retries an outer error, and returns an inner one at once.
                Some(log) => Ok(Err(anyhow!("a part of the control plane ended:\n{log}"))),
                None => process::output(&mut readyz).map(|_| Ok(())),
            }
        })
    }
}

/// Writes the key for service account tokens, the administrator's token and kubeconfig, and the audit policy.
fn write_files(folder: &Path, port: u16) -> Result<()> {
    let key = rcgen::KeyPair::generate()?;
    let token = unique(&unique("admin"));
    let cluster =
        json!({"server": format!("https://127.0.0.1:{port}"), "certificate-authority": folder.join("apiserver.crt")});
    let kubeconfig = json!({
        "apiVersion": "v1",
        "kind": "Config",
        "clusters": [{"name": "bed", "cluster": cluster}],
        "users": [{"name": "admin", "user": {"token": token}}],
        "contexts": [{"name": "bed", "context": {"cluster": "bed", "user": "admin"}}],
        "current-context": "bed",
    });
    let audit_policy = json!({
        "apiVersion": "audit.k8s.io/v1",
        "kind": "Policy",
        "omitStages": ["RequestReceived"],
        "rules": [{"level": "Metadata", "userGroups": ["system:serviceaccounts"], "verbs": ["create", "update", "patch", "delete"]}],
    });
    for (name, content) in [
        ("accounts.key", key.serialize_pem()),
        ("accounts.pub", key.public_key_pem()),
        ("tokens.csv", format!("{token},admin,admin,system:masters\n")),
        ("kubeconfig", kubeconfig.to_string()),
        ("audit-policy.json", audit_policy.to_string()),
    ] {
        fs::write(folder.join(name), content)?;
    }
    Ok(())
}
