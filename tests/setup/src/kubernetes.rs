//! Fetches or builds etcd, Kubernetes' control plane, kubectl and Helm into the cache.

use std::{env, path::PathBuf, process::Command};

use anyhow::Result;

use crate::{
    go::GoModule,
    packages::{Packages, Programs},
};

/// An optimised build would take twice as long.
const UNOPTIMISED: &str = "-gcflags=all=-N -l";
/// Without a version the programs report v0.0.0, which kubectl cannot parse.
const VERSION: &str = "-ldflags=-s -w -X k8s.io/component-base/version.gitVersion=v1.37.2";

/// The clients are set up apart from the control plane, since `make check` needs only them.
const CLIENTS: Programs = Programs {
    names: &["kubectl", "helm"],
    packages: Packages::CondaForge(&["kubernetes-client=1.34.3", "kubernetes-helm=4.2.0"]),
    source: GoModule {
        name: "kubernetes-clients",
        path: "e2e/tools",
        arguments: &[UNOPTIMISED, VERSION, "k8s.io/kubernetes/cmd/kubectl", "helm.sh/helm/v4/cmd/helm"],
        notice: "Building kubectl and Helm with Go, once. This takes minutes, which micromamba would spare.",
    },
    renames: &[],
};

const CONTROL_PLANE: Programs = Programs {
    names: &["etcd", "kube-apiserver", "kube-controller-manager"],
    packages: Packages::CondaForge(&["etcd=3.4.16", "kubernetes-server=1.34.3"]),
    source: GoModule {
        name: "control-plane",
        path: "e2e/tools",
        arguments: &[
            UNOPTIMISED,
            VERSION,
            "go.etcd.io/etcd/server/v3",
            "k8s.io/kubernetes/cmd/kube-apiserver",
            "k8s.io/kubernetes/cmd/kube-controller-manager",
        ],
        notice: "Building etcd and Kubernetes with Go, once. This takes minutes, which micromamba would spare.",
    },
    renames: &[("server", "etcd")],
};

/// One of `etcd`, `kube-apiserver`, `kube-controller-manager`, `kubectl` and `helm`, from `KAMPA_KUBE_BIN` if that is set.
pub fn kubernetes_tool(name: &str) -> Result<Command> {
    let folder = match env::var_os("KAMPA_KUBE_BIN") {
        Some(folder) => PathBuf::from(folder),
        None if CLIENTS.names.contains(&name) => CLIENTS.folder()?,
        None => CONTROL_PLANE.folder()?,
    };
    Ok(Command::new(folder.join(name)))
}
