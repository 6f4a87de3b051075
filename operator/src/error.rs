//! The errors that end the operator. Plain data.

use kampa_kafka::with_causes;

/// Why the operator has stopped. A problem with one resource is not an error: it goes into that resource's status.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("cannot connect to Kubernetes: {}; run the operator in a pod, or set KUBECONFIG", with_causes(.0))]
    Connect(#[source] Box<kube::Error>),
    #[error("cannot make an HTTP client: {}", with_causes(.0))]
    HttpClient(#[from] reqwest::Error),
    #[error("cannot serve HTTP: {0}")]
    Serve(#[from] std::io::Error),
    /// A controller or the HTTP server has returned, though each should run for ever.
    #[error("a controller has stopped")]
    Stopped,
}
