//! Kampa's Kubernetes controllers. Each reconcile observes, decides without I/O, applies, and writes status at most
//! once.
//!
//! A module imports only from those above it in this list:
//!
//! - `error` and `settings` are plain data.
//! - `watch` keeps the caches of watched objects.
//! - `references` reads the Secrets, ConfigMaps and Strimzi resources that a spec refers to.
//! - `status_writer` writes status and events.
//! - `lease` elects the replica that runs the controllers.
//! - `metrics` serves the operator's own probes and metrics.
//! - `cluster` is the KafkaCluster controller, which checks that each cluster can be reached.
//! - `bridge` is the KafkaBridge controller, which runs each bridge's relays and turns their reports into its status.
//! - `lookup` reads from Kubernetes for the `kampa` commands, as [`Kubernetes`]. The controllers do not use it.
//!
//! [`Operator`] starts all of this.

mod bridge;
mod cluster;
mod error;
mod lease;
mod lookup;
mod metrics;
mod references;
mod settings;
mod status_writer;
mod watch;

use std::{collections::BTreeSet, future::pending, sync::Arc};

pub use error::Error;
use futures::future::select_all;
use kube::Client;
use lease::LeaderElection;
pub use lookup::{Kubernetes, LookupError, ask_relay, lookup, lookup_attachments};
use metrics::Metrics;
pub use settings::RelayDefaults;
use tokio::net::TcpListener;

/// One replica of the operator.
pub struct Operator {
    /// The namespaces to watch. An empty set means all.
    pub namespaces: BTreeSet<String>,
    pub relays: RelayDefaults,
    /// The name of the Lease for leader election, in the operator's own namespace. Without one, this must be the only
    /// replica.
    pub lease: Option<String>,
}

impl Operator {
    /// Serves probes and metrics on `listener`, and runs the controllers whenever this replica is the leader, until
    /// `stop` completes.
    pub async fn run(self, listener: TcpListener, stop: impl Future<Output = ()>) -> Result<(), Error> {
        self.run_with(|routes| axum::serve(listener, routes).into_future(), stop).await
    }

    /// Like [`run`](Self::run), with the caller's HTTP server for the probes and metrics.
    pub async fn run_with<F: Future<Output = std::io::Result<()>>>(
        self,
        server: impl FnOnce(axum::Router) -> F,
        stop: impl Future<Output = ()>,
    ) -> Result<(), Error> {
        let client = Client::try_default().await.map_err(|error| Error::Connect(error.into()))?;
        let metrics = Arc::new(Metrics::new());
        let election = self.lease.as_deref().map(|lease| LeaderElection::new(&client, lease));
        let controllers = async {
            let Some(election) = &election else { return self.run_controllers(&client, &metrics).await };
            loop {
                let acquired_at = election.acquire(|lease_readable| metrics.set_standby(lease_readable)).await;
                tokio::select! {
                    // A leader whose process was paused must notice that its Lease has expired before it acts again.
                    biased;
                    () = election.renew_until_lost(acquired_at) => metrics.set_standby(false),
                    error = self.run_controllers(&client, &metrics) => return error,
                }
            }
        };
        let outcome = tokio::select! {
            served = server(metrics.routes()) => Err(served.map_or_else(Error::from, |()| Error::Stopped)),
            error = controllers => Err(error),
            () = stop => Ok(()),
        };
        if let Some(election) = election {
            election.release().await;
        }
        outcome
    }

    /// Runs both controllers for each scope, which is one namespace or, as `None`, all. Returns when any of them stops.
    async fn run_controllers(&self, client: &Client, metrics: &Arc<Metrics>) -> Error {
        let scopes: Vec<Option<&str>> = if self.namespaces.is_empty() {
            vec![None]
        } else {
            self.namespaces.iter().map(|namespace| Some(namespace.as_str())).collect()
        };
        metrics.set_leader(scopes.len());
        let run_scope = async |scope| {
            tokio::select! {
                error = bridge::run(client.clone(), scope, self.relays.clone(), metrics.clone()) => error,
                () = cluster::run(client.clone(), scope, metrics) => Error::Stopped,
            }
        };
        let (error, ..) = select_all(scopes.into_iter().map(|scope| Box::pin(run_scope(scope)))).await;
        error
    }
}

/// Runs an [`Operator`] that is the only replica. The future completes only with an error, and may be dropped at any
/// time.
pub async fn run(namespaces: &BTreeSet<String>, relays: RelayDefaults, listener: TcpListener) -> Error {
    let operator = Operator { namespaces: namespaces.clone(), relays, lease: None };
    operator.run(listener, pending()).await.err().unwrap_or(Error::Stopped)
}
