//! Polls a bridge's relay pods for their status, over HTTP.
//!
//! The operator asks, and the relays do not write to Kubernetes, so they need no API token and cannot change a status.

use std::{
    net::{IpAddr, SocketAddr},
    sync::Arc,
    time::Duration,
};

use futures::future::join_all;
use k8s_openapi::api::core::v1::Pod;
use kampa_crds::status::{BridgeReport, HTTP_PORT, RelayReport};
use serde::de::DeserializeOwned;

/// Far more than a report needs.
const MAX_REPORT_BYTES: usize = 1 << 20;

/// One of a bridge's pods, with its answer.
pub struct Relay {
    pub pod: Arc<Pod>,
    /// `None` if the pod did not answer.
    pub report: Option<BridgeReport>,
}

/// A client that talks to pods directly: it uses no proxy and follows no redirect.
pub fn http_client(timeout: Duration) -> reqwest::Result<reqwest::Client> {
    reqwest::Client::builder()
        .timeout(timeout)
        .connect_timeout(Duration::from_secs(2))
        .no_proxy()
        .redirect(reqwest::redirect::Policy::none())
        .build()
}

/// Polls all pods at once. Returns them sorted by name, without those that have terminated.
pub async fn poll(http: &reqwest::Client, mut pods: Vec<Arc<Pod>>) -> Vec<Relay> {
    pods.retain(|pod| {
        !matches!(pod.status.as_ref().and_then(|status| status.phase.as_deref()), Some("Succeeded" | "Failed"))
    });
    pods.sort_by(|a, b| a.metadata.name.cmp(&b.metadata.name));
    join_all(pods.into_iter().map(|pod| async { Relay { report: report(http, &pod).await, pod } })).await
}

async fn report(http: &reqwest::Client, pod: &Pod) -> Option<BridgeReport> {
    let report: RelayReport = get_json(http, address(pod)?, "status", MAX_REPORT_BYTES).await.ok()?;
    report.bridges.into_iter().next()
}

/// Where a pod's relay listens, unless it has yet to start or is stopping.
pub fn address(pod: &Pod) -> Option<SocketAddr> {
    let address = pod.status.as_ref()?.pod_ip.as_ref().filter(|_| pod.metadata.deletion_timestamp.is_none())?;
    Some(SocketAddr::new(address.parse::<IpAddr>().ok()?, HTTP_PORT))
}

/// GETs a JSON document, and stops reading after `limit` bytes. An error is a clause to follow the address in a
/// message.
pub async fn get_json<T: DeserializeOwned>(
    http: &reqwest::Client,
    address: SocketAddr,
    path: &str,
    limit: usize,
) -> Result<T, &'static str> {
    let no_answer = |_| "does not answer";
    let mut response = http.get(format!("http://{address}/{path}")).send().await.map_err(no_answer)?;
    let mut body = Vec::new();
    while let Some(chunk) = response.chunk().await.map_err(no_answer)?
        && body.len() < limit
    {
        body.extend(chunk);
    }
    serde_json::from_slice(&body).map_err(|_| "does not answer as a relay of this version does")
}
