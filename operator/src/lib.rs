//! The controllers. Each observes, decides without I/O, applies, and writes status once.
//!
//! - `bridge` turns a KafkaBridge into its children, and its relays' reports into its status.
//! - `cluster` probes each KafkaCluster.
//! - `access` reads what a cluster refers to, `cache` holds what is watched, and `report` writes status and events.
//! - [`lookup()`] reads a bridge for the commands.

mod access;
mod bridge;
mod cache;
mod cluster;
mod lookup;
mod report;

use std::{
    collections::BTreeSet,
    sync::{
        Arc,
        atomic::{AtomicUsize, Ordering::Relaxed},
    },
};

use axum::{Router, http::StatusCode, routing::get};
use futures::future::select_all;
use kube::Client;
pub use lookup::{LookupError, lookup, lookup_attachments};
use tokio::net::TcpListener;

/// The name under which the operator owns fields, labels its children and reports events.
const MANAGER: &str = "kampa";

/// What every relay pod gets.
#[derive(Clone, Debug, Default)]
pub struct RelayDefaults {
    pub image: String,
    pub image_pull_policy: Option<String>,
    /// Secrets of these names are looked for in each bridge's namespace.
    pub image_pull_secrets: Vec<String>,
    pub log_format: String,
}

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("cannot connect to Kubernetes: {0}; run the operator in a pod, or set KUBECONFIG")]
    Connect(#[source] Box<kube::Error>),
    #[error("cannot make an HTTP client: {0}")]
    HttpClient(#[from] reqwest::Error),
    #[error("cannot serve HTTP: {0}")]
    Serve(#[from] std::io::Error),
    #[error("a controller has stopped")]
    Stopped,
}

/// Runs the controllers, and serves `/healthz` and `/readyz`. It returns only with an error, and may be dropped at any time.
///
/// No `namespaces` means all.
pub async fn run(namespaces: &BTreeSet<String>, relays: RelayDefaults, listener: TcpListener) -> Error {
    let client = match Client::try_default().await {
        Ok(client) => client,
        Err(error) => return Error::Connect(error.into()),
    };
    let scopes: Vec<Option<&str>> =
        if namespaces.is_empty() { vec![None] } else { namespaces.iter().map(|it| Some(it.as_str())).collect() };
    let unsynced = Arc::new(AtomicUsize::new(scopes.len()));
    let remaining = unsynced.clone();
    let ready = async move || match remaining.load(Relaxed) == 0 {
        true => (StatusCode::OK, "ok\n"),
        false => (StatusCode::SERVICE_UNAVAILABLE, "the watches have not yet listed everything\n"),
    };
    let routes = Router::new().route("/healthz", get(async || "ok\n")).route("/readyz", get(ready));
    let control = async |scope| {
        tokio::select! {
            error = bridge::run(client.clone(), scope, relays.clone(), &unsynced) => error,
            () = cluster::run(client.clone(), scope) => Error::Stopped,
        }
    };
    tokio::select! {
        served = axum::serve(listener, routes) => served.map_or_else(Error::from, |()| Error::Stopped),
        (error, ..) = select_all(scopes.into_iter().map(|scope| Box::pin(control(scope)))) => error,
    }
}
