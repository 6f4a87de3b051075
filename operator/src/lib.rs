//! Kampa's Kubernetes controllers. Each reconcile observes, decides without I/O, applies, and writes status at most
//! once.
//!
//! A module imports only from those above it in this list:
//!
//! - `error` and `settings` are plain data, and `connect` makes the client of the API server.
//! - `cache` keeps the watched objects, and `tenant` limits the work for each namespace. Both bound what one
//!   namespace can cost.
//! - `references` reads the Secrets, ConfigMaps and Strimzi resources that a spec refers to.
//! - `status_writer` writes status and events.
//! - `leadership` says whether this replica may act, and `lease` elects the one that may.
//! - `metrics` serves the operator's own probes and metrics.
//! - `controller` has what the two controllers share.
//! - `cluster` is the KafkaCluster controller, which checks that each cluster can be reached.
//! - `bridge` is the KafkaBridge controller, which runs each bridge's relays and turns their reports into its status.
//! - `lookup` reads from Kubernetes for the `kampa` commands, as [`Kubernetes`]. The controllers do not use it.
//!
//! [`Operator`] starts all of this.

mod bridge;
mod cache;
mod cluster;
mod connect;
mod controller;
mod error;
mod leadership;
mod lease;
mod lookup;
mod metrics;
mod references;
mod settings;
mod status_writer;
mod tenant;

use std::{collections::BTreeSet, future::pending, sync::Arc};

use cache::Scope;
use controller::Shared;
pub use error::Error;
use futures::future::select_all;
use kube::{Client, Config};
use leadership::{Leadership, Role};
use lease::LeaderElection;
pub use lookup::{Kubernetes, LookupError, ask_relay, lookup, lookup_attachments};
use metrics::Metrics;
pub use settings::{DEFAULT_CACHE_PER_NAMESPACE, RelayDefaults};
use status_writer::StatusWriter;
use tenant::Tenants;
use tokio::net::TcpListener;

/// One replica of the operator.
pub struct Operator {
    /// The namespaces to watch. An empty set means all.
    pub namespaces: BTreeSet<String>,
    pub relays: RelayDefaults,
    /// The name of the Lease for leader election, in the operator's own namespace. Without one, this must be the only
    /// replica.
    pub lease: Option<String>,
    /// The most bytes that one namespace's bridges may take in the operator's cache. Each other kind gets a
    /// quarter of that, and pods half.
    pub cache_per_namespace: usize,
}

impl Operator {
    /// Serves probes and metrics on `listener`, and reconciles whenever this replica is the leader, until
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
        let client = Config::infer().await.map_err(kube::Error::InferConfig).and_then(connect::client);
        let client = client.map_err(|error| Error::Connect(error.into()))?;
        let election = self.lease.as_deref().map(|lease| LeaderElection::new(&client, lease));
        let leadership = Leadership::new(if election.is_some() { Role::Standby } else { Role::OnlyReplica });
        let scopes = self.scopes(&client);
        let metrics = Arc::new(Metrics::new(leadership.clone(), scopes.len()));
        let shared = Arc::new(Shared {
            client: client.clone(),
            leadership: leadership.clone(),
            metrics: metrics.clone(),
            status_writer: StatusWriter::new(&client),
            tenants: Tenants::default(),
        });
        let compete = async {
            match &election {
                Some(election) => {
                    election.run(&leadership, |is_readable| metrics.set_lease_readable(is_readable)).await
                }
                None => pending().await,
            }
        };
        let controllers = select_all(scopes.iter().map(|scope| Box::pin(self.run_controllers(scope, &shared))));
        let outcome = tokio::select! {
            never = compete => match never {},
            served = server(metrics.routes()) => Err(served.map_or_else(Error::from, |()| Error::Stopped)),
            (error, ..) = controllers => Err(error),
            () = stop => Ok(()),
        };
        leadership.set(Role::Standby);
        if let Some(election) = election {
            election.release().await;
        }
        outcome
    }

    /// One scope for each of `namespaces`, or one for all namespaces.
    fn scopes(&self, client: &Client) -> Vec<Scope> {
        let scope =
            |namespace| Scope { client: client.clone(), namespace, cache_per_namespace: self.cache_per_namespace };
        if self.namespaces.is_empty() {
            return vec![scope(None)];
        }
        self.namespaces.iter().cloned().map(Some).map(scope).collect()
    }

    /// Runs both controllers for one scope. Returns when either of them stops.
    async fn run_controllers(&self, scope: &Scope, shared: &Arc<Shared>) -> Error {
        tokio::select! {
            error = bridge::run(scope, self.relays.clone(), shared.clone()) => error,
            () = cluster::run(scope, shared.clone()) => Error::Stopped,
        }
    }
}

/// Runs an [`Operator`] that is the only replica. The future completes only with an error, and may be dropped at any
/// time.
pub async fn run(namespaces: &BTreeSet<String>, relays: RelayDefaults, listener: TcpListener) -> Error {
    let operator = Operator {
        namespaces: namespaces.clone(),
        relays,
        lease: None,
        cache_per_namespace: DEFAULT_CACHE_PER_NAMESPACE,
    };
    operator.run(listener, pending()).await.err().unwrap_or(Error::Stopped)
}
