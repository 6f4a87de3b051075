//! Fetches or builds the programs of `make e2e-node` into the cache: those of a Kubernetes node, and ArgoCD.

use std::{
    fs,
    path::{Path, PathBuf},
    process::Command,
};

use anyhow::Result;

use crate::{
    cache::{cached, with_work_folder},
    go::GoModule,
    packages::{Packages, create_conda_environment},
};

const NODE_FROM_CONDA_FORGE: &[&str] = &[
    "kubernetes-server=1.34.3",
    "kubernetes-node=1.34.3",
    "kubernetes-client=1.34.3",
    "etcd=3.4.16",
    "coredns=1.8.4",
    "runc=1.4.1",
    "buildah=1.43.0",
];

const NODE_FROM_APT: Packages = Packages::Apt(&[
    "containerd",
    "containernetworking-plugins",
    "iptables",
    "libip4tc2",
    "libip6tc2",
    "libmnl0",
    "libnftnl11",
    "libxtables12",
    // buildah does not start without it.
    "netavark",
]);

/// The programs that ArgoCD runs or connects to.
const ARGOCD_HELPERS: &[&str] = &["kustomize=5.8.1", "redis-server=8.8.0"];

const ARGOCD: GoModule = GoModule {
    name: "argocd",
    path: "e2e/argocd",
    // An optimised build would take twice as long.
    arguments: &["-gcflags=all=-N -l", "-ldflags=-s -w", "tool"],
    notice: "Building ArgoCD with Go, once. This takes minutes.",
};

/// The folder with the node's programs: those from conda-forge in `conda`, and those from apt in `apt`.
pub fn node_folder() -> Result<PathBuf> {
    cached("node", format!("{NODE_FROM_CONDA_FORGE:?} {NODE_FROM_APT:?}"), |folder| {
        create_conda_environment(NODE_FROM_CONDA_FORGE, folder)?;
        with_work_folder(folder, |work| {
            NODE_FROM_APT.unpack(work)?;
            fs::create_dir(folder.join("apt"))?;
            Ok(fs::rename(work.join("usr"), folder.join("apt/usr"))?)
        })
    })
}

/// ArgoCD's one binary as the program `name`, such as `argocd-repo-server`.
pub fn argocd(name: &str) -> Result<Command> {
    let mut command = ARGOCD.program("cmd")?;
    command.env("ARGOCD_BINARY_NAME", name);
    Ok(command)
}

/// The folder with the CRDs of the version of ArgoCD that [`argocd`] runs.
pub fn argocd_crds() -> Result<PathBuf> {
    cached("argocd-crds", ARGOCD.recipe()?, |folder| {
        for crd in fs::read_dir(ARGOCD.source_of("github.com/argoproj/argo-cd/v3")?.join("manifests/crds"))? {
            let crd = crd?;
            fs::write(folder.join(crd.file_name()), fs::read(crd.path())?)?;
        }
        Ok(())
    })
}

/// The folder with `kustomize` and `redis-server`.
pub fn argocd_helpers() -> Result<PathBuf> {
    let create = |folder: &Path| create_conda_environment(ARGOCD_HELPERS, folder);
    Ok(cached("argocd-helpers", ARGOCD_HELPERS.join(" "), create)?.join("conda/bin"))
}
