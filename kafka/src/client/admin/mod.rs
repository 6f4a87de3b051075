//! The admin client. This file has the client and the probe of its cluster; the others add its methods, by subject.

mod acls;
mod group_requests;
mod groups;
mod offsets;
mod scan;
mod stale_coordinator;
mod topics;

use std::sync::{Arc, OnceLock};

pub use groups::GroupList;
use kampa_crds::properties::Scope;
pub use scan::{Scan, Written};
use tokio::time::{sleep, timeout};

use super::retrying::{QUERY_TIMEOUT, RetryingClient};
use crate::{
    config::ClusterConfig,
    error::{Code, Error},
    types::ClusterInfo,
    wire::{Brokers, Options, find_refusal},
};

/// The most topics or ACLs in one request, which keeps it and its response small.
const ITEMS_PER_REQUEST: usize = 500;

/// An admin client. Every call ends within seconds, answered or not. Clones share their connections.
#[derive(Clone)]
pub struct Admin(Arc<Clients>);

/// Each client is made when it is first needed, on the runtime of that time.
struct Clients {
    options: Options,
    requests: OnceLock<RetryingClient>,
    /// For [`Admin::cluster`], which must tell the ID of a cluster that the other client would refuse.
    probe: OnceLock<RetryingClient>,
}

impl Admin {
    /// Checks the cluster's properties. Nothing connects before the first call.
    pub fn new(cluster: &ClusterConfig) -> Result<Self, Error> {
        let options = Options::new(cluster, Scope::All)?;
        // librdkafka refuses this when it makes a consumer. Here the user learns of it before any relay starts.
        if options.reconnect.longest < options.reconnect.first {
            let message = "`reconnect.backoff.max.ms` must be >= `reconnect.backoff.ms`";
            return Err(Error::new(Code::InvalidArgument, message));
        }
        Ok(Self(Arc::new(Clients { options, requests: OnceLock::new(), probe: OnceLock::new() })))
    }

    /// Asks for the cluster's ID, and checks that a broker answers at the address which it advertises.
    ///
    /// Where TLS or authentication is what fails, the error says how. If no broker answers for any other
    /// reason, the code is `OperationTimedOut`.
    pub async fn cluster(&self) -> Result<ClusterInfo, Error> {
        let options = self.0.options.clone().for_any_cluster();
        let client = self.0.probe.get_or_init(|| RetryingClient::new(options.clone().unobserved()));
        // Even a refusal is retried, since a broker that is starting or stopping can break off a handshake.
        let probe = client.retry_query_if(|error| !error.is_fatal(), || describe_cluster(client));
        // A probe that is slow gets a diagnosis on new connections. That also finds a listener which wants SASL, and a
        // refusal by one address while the probe still waits for another.
        let diagnosis = timeout(QUERY_TIMEOUT, async {
            sleep(QUERY_TIMEOUT / 6).await;
            find_refusal(&options).await
        });
        let mut probe = std::pin::pin!(probe);
        let (outcome, refusal) = tokio::select! {
            outcome = &mut probe => (outcome, None),
            refusal = diagnosis => (probe.await, refusal.ok().flatten()),
        };
        outcome.map_err(|error| match refusal {
            Some(refusal) => refusal,
            None if error.is_disconnect() => Error { code: Code::OperationTimedOut, ..error },
            None => error,
        })
    }

    fn client(&self) -> &RetryingClient {
        self.0.requests.get_or_init(|| RetryingClient::new(self.0.options.clone()))
    }
}

async fn describe_cluster(client: &RetryingClient) -> Result<ClusterInfo, Error> {
    let metadata = client.refresh_brokers().await?;
    // Records travel to the advertised addresses, so an answer from a bootstrap address alone proves too little.
    if metadata.responding_broker().is_none() {
        client.with_brokers(Brokers::reach_advertised).await?;
    }
    Ok(ClusterInfo { brokers: metadata.addresses().len(), id: metadata.cluster.unwrap_or_default() })
}
