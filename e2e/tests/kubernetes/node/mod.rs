//! What only a real kubelet and a real ArgoCD can show. Each test installs the chart afresh, so they run one at a time.

mod argocd;
mod getting_started;
mod kubelet;

use kampa_e2e::Kubernetes;

/// The real cluster, without Kampa.
fn empty_cluster() -> Kubernetes {
    assert!(std::env::var_os("KAMPA_E2E_KUBECONFIG").is_some(), "this test needs a real node; run `make e2e-node`");
    Kubernetes::start().unwrap()
}

/// The real cluster, with the chart installed with its default values.
fn cluster_with_kampa() -> Kubernetes {
    let kubernetes = empty_cluster();
    kubernetes.run(&kubernetes.install_command().unwrap()).unwrap();
    kubernetes
}
