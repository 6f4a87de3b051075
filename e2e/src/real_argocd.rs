//! Runs ArgoCD's application controller and repo server, and their Redis, as local processes against a cluster. It has
//! the shipped health checks, and polls its Git repositories every few seconds.

use std::{env, fs, os::unix::fs::symlink, path::Path, process::Command};

use anyhow::Result;
use kampa_tests::{
    eventually,
    process::{self, Process, free_port, output},
    tools::repository,
};
use serde_json::{Value, json};

use crate::{kubernetes::Kubernetes, namespace::Namespace};

/// The fields are dropped in this order, so ArgoCD stops before its namespace is deleted.
pub struct ArgoCd<'a> {
    _processes: Vec<Process>,
    namespace: Namespace<'a>,
}

impl<'a> ArgoCd<'a> {
    pub fn start(kubernetes: &'a Kubernetes) -> Result<Self> {
        let folder = process::scratch("argocd");
        let namespace = kubernetes.named_namespace("argocd");
        install(kubernetes, &namespace, &folder)?;
        let helpers = kampa_setup::argocd_helpers()?;
        let no_plugins = process::scratch("plugins");
        let redis_port = free_port().to_string();
        let repo_port = free_port().to_string();
        let mut redis = Command::new(helpers.join("redis-server"));
        redis.args(["--bind", "127.0.0.1", "--port", &redis_port, "--save", ""]);
        let mut processes = vec![Process::start(&mut redis, &folder.join("redis.log"))?];
        let repo_server = format!(
            "--address 127.0.0.1 --port {repo_port} --metrics-address 127.0.0.1 --disable-tls --revision-cache-expiration 1s"
        );
        let controller =
            format!("--repo-server 127.0.0.1:{repo_port} --repo-server-plaintext --app-resync 3 --app-resync-jitter 0");
        for (name, arguments) in [("argocd-repo-server", repo_server), ("argocd-application-controller", controller)] {
            let mut command = kampa_setup::argocd(name)?;
            command.args(arguments.split(' ')).args(["--logformat", "text", "--loglevel", "warn"]);
            command.args(["--redis", &format!("127.0.0.1:{redis_port}"), "--metrics-port", &free_port().to_string()]);
            command.env("PATH", format!("{}:{}", helpers.display(), env::var("PATH")?));
            command.env("KUBECONFIG", folder.join("kubeconfig")).env("HOME", &folder).env("TMPDIR", &folder);
            command.env("ARGOCD_FAKE_IN_CLUSTER", "true").env("ARGOCD_GPG_ENABLED", "false");
            command.env("ARGOCD_ASK_PASS_SOCK", folder.join("askpass")).env("ARGOCD_PLUGINSOCKFILEPATH", &no_plugins);
            processes.push(Process::start(&mut command, &folder.join(format!("{name}.log")))?);
        }
        Ok(Self { _processes: processes, namespace })
    }

    /// The status of the Application of this name.
    pub fn status(&self, application: &str) -> Value {
        self.namespace.get(&format!("application.argoproj.io/{application}"))["status"].take()
    }
}

/// Creates what ArgoCD's own manifests and its API server would, with Kampa's component as the guide says. Also writes a
/// kubeconfig whose namespace is ArgoCD's.
fn install(kubernetes: &Kubernetes, namespace: &Namespace<'_>, folder: &Path) -> Result<()> {
    output(kubernetes.command("kubectl apply --server-side -k")?.arg(kampa_setup::argocd_crds()?))?;
    eventually("ArgoCD's kinds to be served", || namespace.try_kubectl("get applications,appprojects"));
    let metadata = |name| json!({"name": name, "labels": {"app.kubernetes.io/part-of": "argocd"}});
    let project = json!({
        "sourceRepos": ["*"],
        "destinations": [{"server": "*", "namespace": "*"}],
        "clusterResourceWhitelist": [{"group": "*", "kind": "*"}],
    });
    let objects = [
        json!({"apiVersion": "v1", "kind": "ConfigMap", "metadata": metadata("argocd-cm")}),
        json!({"apiVersion": "v1", "kind": "Secret", "metadata": metadata("argocd-secret"), "stringData": {"server.secretkey": "test"}}),
        json!({"apiVersion": "argoproj.io/v1alpha1", "kind": "AppProject", "metadata": metadata("default"), "spec": project}),
    ];
    fs::write(folder.join("argocd.yaml"), objects.map(|object| object.to_string()).join("\n---\n"))?;
    fs::write(folder.join("kustomization.yaml"), "resources: [argocd.yaml]\ncomponents: [kampa]")?;
    symlink(repository().join("deploy/argocd"), folder.join("kampa"))?;
    output(kubernetes.command(&format!("kubectl apply -n {} -k", namespace.name))?.arg(folder))?;

    let mut kubeconfig: Value = serde_json::from_str(&kubernetes.run("kubectl config view --raw --minify -o json")?)?;
    kubeconfig["contexts"][0]["context"]["namespace"] = json!(namespace.name);
    Ok(fs::write(folder.join("kubeconfig"), kubeconfig.to_string())?)
}
