//! The Kubernetes test bed: a real etcd, API server and controller manager on loopback, and a fake kubelet. The same
//! tests also run on a real node, which the scripts in `e2e/node` start.
//!
//! [`Kubernetes`] starts those, from `control_plane` and `kubelet`, and gives each test a [`Namespace`]. [`argocd`],
//! [`flux`], [`chart`] and [`migration`] use the shipped files as ArgoCD, Flux, Helm and a user's Git repository would.
//! [`real_argocd`] runs ArgoCD itself, and [`manual`] finds the commands of the manual.

pub mod argocd;
pub mod chart;
mod control_plane;
pub mod flux;
mod kubelet;
mod kubernetes;
pub mod manual;
pub mod migration;
mod namespace;
mod objects;
mod pod_logs;
pub mod real_argocd;

pub use kampa_setup::{kubernetes_tool as tool, prepare};
use kampa_tests::{Client, files};
pub use kubernetes::{Kubernetes, Leader, OPERATOR_NAMESPACE, process_of};
pub use namespace::Namespace;

/// The shipped example, with the addresses of two real clusters in place of its made-up ones.
pub fn example(source: &Client, target: &Client) -> String {
    let example = files::read("deploy/examples/bridge.yaml");
    let example = example.replace("old-kafka:9092", &source.address()).replace("new-kafka:9092", &target.address());
    assert!(example.contains(&source.address()) && example.contains(&target.address()), "the example has changed");
    example
}
