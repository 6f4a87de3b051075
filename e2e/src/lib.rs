//! The Kubernetes test bed: a real etcd, API server and controller manager on loopback, and a fake kubelet.
//!
//! [`Kubernetes`] starts those, from `control_plane` and `kubelet`, and gives each test a [`Namespace`]. [`argocd`],
//! [`chart`] and [`migration`] use the shipped files as ArgoCD, Helm and a user's Git repository would.

pub mod argocd;
pub mod chart;
mod control_plane;
mod kubelet;
mod kubernetes;
pub mod migration;
mod objects;

pub use kampa_setup::{kubernetes_tool as tool, prepare};
use kampa_tests::{Client, files};
pub use kubernetes::{Kubernetes, Leader, Namespace, OPERATOR_NAMESPACE};

/// The shipped example, with the addresses of two real clusters in place of its made-up ones.
pub fn example(source: &Client, target: &Client) -> String {
    let example = files::read("deploy/examples/bridge.yaml");
    let example = example.replace("old-kafka:9092", &source.address()).replace("new-kafka:9092", &target.address());
    assert!(example.contains(&source.address()) && example.contains(&target.address()), "the example has changed");
    example
}
