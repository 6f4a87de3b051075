//! The controllers. Each observes, decides without I/O, applies, and writes status once.
//!
//! - `bridge` turns a KafkaBridge into its children, and its relays' reports into its status.
//! - `cluster` probes each KafkaCluster.
//! - `access` reads what a cluster refers to, `cache` holds what is watched, and `report` writes status and events.
//! - `lease` elects the replica that does all this, and `vitals` serves its probes and metrics.
//! - [`Kubernetes`] reads for the commands.

mod access;
mod bridge;
mod cache;
mod cluster;
mod lease;
mod lookup;
mod report;
mod vitals;

use std::{collections::BTreeSet, future::pending, sync::Arc};

use futures::future::select_all;
use kube::Client;
use lease::Election;
pub use lookup::{Kubernetes, LookupError, ask_relay, lookup, lookup_attachments};
use tokio::net::TcpListener;
use vitals::Vitals;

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

pub struct Operator {
    /// None means all.
    pub namespaces: BTreeSet<String>,
    pub relays: RelayDefaults,
    /// The Lease, in the operator's own namespace, whose holder leads. Without one it must be the only replica.
    pub lease: Option<String>,
}

impl Operator {
    /// Serves its probes and metrics, and runs the controllers whenever it leads, until `stop`.
    pub async fn run(self, listener: TcpListener, stop: impl Future<Output = ()>) -> Result<(), Error> {
        self.run_with(|routes| axum::serve(listener, routes).into_future(), stop).await
    }

    /// The same, with the caller's server for those routes.
    pub async fn run_with<F: Future<Output = std::io::Result<()>>>(
        self,
        server: impl FnOnce(axum::Router) -> F,
        stop: impl Future<Output = ()>,
    ) -> Result<(), Error> {
        let client = Client::try_default().await.map_err(|error| Error::Connect(error.into()))?;
        let (vitals, election) = (Arc::new(Vitals::new()), self.lease.as_deref().map(|it| Election::new(&client, it)));
        let serve = async {
            let Some(election) = &election else { return self.control(&client, &vitals).await };
            loop {
                let won_at = election.win(|reachable| vitals.stand_by(reachable)).await;
                tokio::select! {
                    // A leader that was frozen must learn of it before it acts.
                    biased;
                    () = election.keep(won_at) => vitals.stand_by(false),
                    error = self.control(&client, &vitals) => return error,
                }
            }
        };
        let outcome = tokio::select! {
            served = server(vitals.routes()) => Err(served.map_or_else(Error::from, |()| Error::Stopped)),
            error = serve => Err(error),
            () = stop => Ok(()),
        };
        if let Some(election) = election {
            election.resign().await;
        }
        outcome
    }

    async fn control(&self, client: &Client, vitals: &Arc<Vitals>) -> Error {
        let named = self.namespaces.iter().map(|it| Some(it.as_str()));
        let scopes: Vec<Option<&str>> = if self.namespaces.is_empty() { vec![None] } else { named.collect() };
        vitals.lead(scopes.len());
        let control = async |scope| {
            tokio::select! {
                error = bridge::run(client.clone(), scope, self.relays.clone(), vitals.clone()) => error,
                () = cluster::run(client.clone(), scope, vitals) => Error::Stopped,
            }
        };
        select_all(scopes.into_iter().map(|scope| Box::pin(control(scope)))).await.0
    }
}

/// Runs an [`Operator`] that is the only replica. It returns only with an error, and may be dropped at any time.
pub async fn run(namespaces: &BTreeSet<String>, relays: RelayDefaults, listener: TcpListener) -> Error {
    let operator = Operator { namespaces: namespaces.clone(), relays, lease: None };
    operator.run(listener, pending()).await.err().unwrap_or(Error::Stopped)
}
