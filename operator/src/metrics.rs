//! Serves the operator's own `/healthz`, `/readyz` and `/metrics`. It reads the stores of bridges, and calls nothing.
//!
//! The names of the metrics and of their labels are part of Kampa's API.

use std::{
    collections::BTreeMap,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
    time::Instant,
};

use axum::{
    Router,
    extract::State,
    http::{StatusCode, header},
    response::IntoResponse,
    routing::get,
};
use kampa_crds::{
    KafkaBridge, Reason,
    condition::{Health, Phase},
};
use kube_runtime::reflector::Store;
use parking_lot::Mutex;
use prometheus::{HistogramOpts, HistogramVec, IntGauge, IntGaugeVec, Opts, Registry, TextEncoder, core::Collector};

use crate::{
    cache::{Content, Guarded},
    leadership::Leadership,
};

/// The metrics of this replica, and what decides its readiness.
pub struct Metrics {
    leadership: Leadership,
    /// True if the last attempt to acquire the Lease got an answer, so that this replica could take over.
    lease_readable: AtomicBool,
    /// How many bridge controllers there are: one for each watched namespace, or one for all.
    scopes: usize,
    /// The store of bridges of each controller whose caches have synced.
    synced: Mutex<Vec<Store<Guarded<KafkaBridge>>>>,
    registry: Registry,
    leader: IntGauge,
    bridges: IntGaugeVec,
    reconciles: HistogramVec,
}

fn register<C: Collector + Clone + 'static>(registry: &Registry, collector: prometheus::Result<C>) -> C {
    let collector = collector.expect("the names are valid");
    registry.register(Box::new(collector.clone())).expect("the names are distinct");
    collector
}

impl Metrics {
    pub fn new(leadership: Leadership, scopes: usize) -> Self {
        let registry = Registry::new();
        #[cfg(target_os = "linux")]
        registry.register(Box::new(prometheus::process_collector::ProcessCollector::for_self())).ok();
        let bridges = Opts::new("kampa_operator_bridges", "Bridges, by their condition Ready and its reason.");
        let reconciles = HistogramOpts::new("kampa_operator_reconcile_seconds", "How long a reconcile took.");
        Self {
            leadership,
            lease_readable: AtomicBool::new(false),
            scopes,
            synced: Mutex::default(),
            leader: register(&registry, IntGauge::new("kampa_operator_leader", "1 while this replica leads.")),
            bridges: register(&registry, IntGaugeVec::new(bridges, &["phase", "reason"])),
            reconciles: register(&registry, HistogramVec::new(reconciles, &["kind", "outcome"])),
            registry,
        }
    }

    pub fn set_lease_readable(&self, is_readable: bool) {
        self.lease_readable.store(is_readable, Relaxed);
    }

    /// Records that one bridge controller's caches have synced. Its bridges are counted from then on.
    pub fn add_synced(&self, bridges: Store<Guarded<KafkaBridge>>) {
        self.synced.lock().push(bridges);
    }

    /// Runs one reconcile of a resource of this kind, and records its duration and its outcome.
    pub async fn timed<T, E>(&self, kind: &str, reconcile: impl Future<Output = Result<T, E>>) -> Result<T, E> {
        let begun = Instant::now();
        let outcome = reconcile.await;
        let labels = [kind, if outcome.is_ok() { "ok" } else { "error" }];
        self.reconciles.with_label_values(&labels).observe(begun.elapsed().as_secs_f64());
        outcome
    }

    pub fn routes(self: &Arc<Self>) -> Router {
        let routes = Router::new().route("/healthz", get(async || "ok\n"));
        routes.route("/readyz", get(readiness)).route("/metrics", get(scrape)).with_state(self.clone())
    }
}

async fn readiness(State(metrics): State<Arc<Metrics>>) -> (StatusCode, &'static str) {
    if !metrics.leadership.is_held() && !metrics.lease_readable.load(Relaxed) {
        (StatusCode::SERVICE_UNAVAILABLE, "the Lease cannot be read\n")
    } else if metrics.synced.lock().len() < metrics.scopes {
        (StatusCode::SERVICE_UNAVAILABLE, "the watches have not yet listed everything\n")
    } else {
        (StatusCode::OK, "ok\n")
    }
}

async fn scrape(State(metrics): State<Arc<Metrics>>) -> impl IntoResponse {
    // The lock is held to the end, so that two scrapes do not mix their counts.
    let synced = metrics.synced.lock();
    let is_leader = metrics.leadership.is_held();
    let mut counts = BTreeMap::new();
    // Only the leader counts the bridges, so that a sum over the replicas has each once.
    for bridge in synced.iter().filter(|_| is_leader).flat_map(Store::state) {
        let health = match &bridge.content {
            Content::Read(bridge) => bridge.status.as_ref().and_then(|status| Health::of(&status.conditions)),
            Content::OverLimit => Some(Health::new(Phase::Stalled, Reason::LimitExceeded, "")),
            Content::Unreadable(_) => None,
        };
        let Some(health) = health else { continue };
        *counts.entry([format!("{:?}", health.phase), health.reason]).or_default() += 1;
    }
    metrics.leader.set(is_leader.into());
    metrics.bridges.reset();
    for (labels, count) in &counts {
        metrics.bridges.with_label_values(labels).set(*count);
    }
    let text = TextEncoder::new().encode_to_string(&metrics.registry.gather()).unwrap_or_default();
    ([(header::CONTENT_TYPE, prometheus::TEXT_FORMAT)], text)
}
