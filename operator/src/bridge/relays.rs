//! Polls a bridge's relay pods for their status, over HTTP.
//!
//! The operator asks, and the relays do not write to Kubernetes, so they need no API token and cannot change a status.

use std::{
    collections::{BTreeMap, HashMap},
    net::{IpAddr, SocketAddr},
    sync::Arc,
    time::{Duration, Instant},
};

use futures::{StreamExt, stream};
use kampa_crds::status::{BridgeReport, HTTP_PORT, RelayReport};
use kube::ResourceExt;
use parking_lot::Mutex;
use serde::de::DeserializeOwned;
use tokio::sync::{Semaphore, SemaphorePermit};

use super::live::RelayPod;

/// Far more than a report needs.
const MAX_REPORT_BYTES: usize = 1 << 20;
/// How many of one bridge's pods are polled at a time.
const CONCURRENT_POLLS: usize = 16;

/// One of a bridge's pods, with its answer.
pub struct Relay {
    pub pod: Arc<RelayPod>,
    /// `None` if the pod did not answer.
    pub report: Option<BridgeReport>,
    /// For how long the pod has been ready without answering.
    pub silent_for: Duration,
}

/// What earlier polls have seen of a bridge's pods.
#[derive(Default)]
pub struct PollHistory {
    /// Each pod by its name, with the time since which it has been ready without answering.
    pods: BTreeMap<String, Option<Instant>>,
    /// When a pod last came or went.
    changed_at: Option<Instant>,
}

impl PollHistory {
    /// Notes the answers of one poll.
    pub fn observe(&mut self, answers: Vec<(Arc<RelayPod>, Option<BridgeReport>)>, now: Instant) -> Vec<Relay> {
        let before = std::mem::take(&mut self.pods);
        let mut relays = Vec::new();
        for (pod, report) in answers {
            let is_silent = report.is_none() && pod.is_ready();
            let silent_since = is_silent.then(|| before.get(&pod.name_any()).copied().flatten().unwrap_or(now));
            self.pods.insert(pod.name_any(), silent_since);
            relays.push(Relay { pod, report, silent_for: now - silent_since.unwrap_or(now) });
        }
        if before.keys().ne(self.pods.keys()) {
            self.changed_at = Some(now);
        }
        relays
    }

    /// For how long no pod has come or gone.
    pub fn unchanged_for(&self, now: Instant) -> Duration {
        self.changed_at.map_or(Duration::MAX, |changed_at| now - changed_at)
    }
}

/// Counts the memory of one reconcile's reports against that of all reports in its namespace, until it is dropped.
pub struct ReportMemory<'a> {
    available: &'a Semaphore,
    taken: Mutex<Vec<SemaphorePermit<'a>>>,
}

impl<'a> ReportMemory<'a> {
    /// `available` has a permit for each byte.
    pub fn new(available: &'a Semaphore) -> Self {
        Self { available, taken: Mutex::default() }
    }

    fn take(&self, bytes: usize) -> bool {
        let permit = u32::try_from(bytes).ok().and_then(|bytes| self.available.try_acquire_many(bytes).ok());
        permit.map(|permit| self.taken.lock().push(permit)).is_some()
    }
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

/// Returns the reports of the pods that answer, by the pods' names.
pub async fn poll(
    http: &reqwest::Client,
    pods: &[Arc<RelayPod>],
    memory: &ReportMemory<'_>,
) -> HashMap<String, BridgeReport> {
    let polls = Vec::from_iter(pods.iter().map(|pod| report(http, pod, memory)));
    stream::iter(polls).buffer_unordered(CONCURRENT_POLLS).filter_map(std::future::ready).collect().await
}

async fn report(http: &reqwest::Client, pod: &RelayPod, memory: &ReportMemory<'_>) -> Option<(String, BridgeReport)> {
    let may_read = |total, more| total <= MAX_REPORT_BYTES && memory.take(more);
    let report: RelayReport = get_json(http, address(pod)?, "status", may_read).await.ok()?;
    Some((pod.name_any(), report.bridges.into_iter().next()?))
}

/// Where a pod's relay listens, unless it has yet to start or is stopping.
pub fn address(pod: &RelayPod) -> Option<SocketAddr> {
    let address = pod.status.pod_ip.as_ref().filter(|_| !pod.is_terminating())?;
    Some(SocketAddr::new(address.parse::<IpAddr>().ok()?, HTTP_PORT))
}

/// GETs a JSON document, for as long as `may_read` accepts the bytes so far and those of the next chunk. An error is a
/// clause to follow the address in a message.
pub async fn get_json<T: DeserializeOwned>(
    http: &reqwest::Client,
    address: SocketAddr,
    path: &str,
    may_read: impl Fn(usize, usize) -> bool,
) -> Result<T, &'static str> {
    let no_answer = |_| "does not answer";
    let mut response = http.get(format!("http://{address}/{path}")).send().await.map_err(no_answer)?;
    let mut body = Vec::new();
    while let Some(chunk) = response.chunk().await.map_err(no_answer)?
        && may_read(body.len(), chunk.len())
    {
        body.extend(chunk);
    }
    serde_json::from_slice(&body).map_err(|_| "does not answer as a relay of this version does")
}
