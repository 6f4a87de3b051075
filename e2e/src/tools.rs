//! Kubernetes' programs, Helm and Lua, built once from their Go modules.

use std::{env, path::Path, process::Command};

use anyhow::Result;
use kampa_tests::tools::{self, GoModule};

use crate::{kubelet::Kubelet, kubernetes::own_kubeconfig};

const KUBERNETES: GoModule = GoModule {
    name: "kubernetes-tools",
    path: "e2e/tools",
    arguments: &[
        // Optimising would take twice as long.
        "-gcflags=all=-N -l",
        // Without a version the programs report v0.0.0, which kubectl cannot parse.
        "-ldflags=-s -w -X k8s.io/component-base/version.gitVersion=v1.37.2",
        "tool",
    ],
    notice: "Building etcd, Kubernetes and Helm with Go, once. On two cores this takes about 15 minutes.",
};

/// One of `etcd`, `kube-apiserver`, `kube-controller-manager`, `kubectl` and `helm`, from `KAMPA_KUBE_BIN` if that is set.
pub fn tool(name: &str) -> Result<Command> {
    match env::var_os("KAMPA_KUBE_BIN") {
        Some(folder) => Ok(Command::new(Path::new(&folder).join(name))),
        // Go names a program after its package.
        None => KUBERNETES.program(if name == "etcd" { "server" } else { name }),
    }
}

/// The Lua interpreter that ArgoCD embeds.
pub fn lua() -> Result<Command> {
    GoModule { name: "lua", path: "e2e/lua", arguments: &["tool"], notice: "Building Lua with Go, once." }
        .program("glua")
}

/// Fetches or builds now every program that a test runs, unless the tests could not pass here anyway.
pub fn prepare() -> Result<()> {
    if own_kubeconfig().is_none() {
        Kubelet::check_machine()?;
    }
    tools::prepare()?;
    lua()?;
    tool("kubectl").map(drop)
}
