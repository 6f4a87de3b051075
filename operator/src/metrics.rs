//! Serves the operator's own `/healthz`, `/readyz` and `/metrics`. It reads the stores of bridges, and calls nothing.
//!
//! The names of the metrics and of their labels are part of Kampa's API.

use std::{collections::BTreeMap, sync::Arc, time::Instant};

use axum::{
    Router,
    extract::State,
    http::{StatusCode, header},
    response::IntoResponse,
    routing::get,
};
use kampa_crds::{KafkaBridge, condition::Health};
use kube_runtime::reflector::Store;
use parking_lot::Mutex;
use prometheus::{HistogramOpts, HistogramVec, IntGauge, IntGaugeVec, Opts, Registry, TextEncoder, core::Collector};

use crate::watch::Guarded;

/// The metrics of this replica, and its role in the leader election, which decides its readiness.
pub struct Metrics {
    role: Mutex<Role>,
    registry: Registry,
    leader: IntGauge,
    bridges: IntGaugeVec,
    reconciles: HistogramVec,
}

enum Role {
    Standby {
        /// True if the last attempt to acquire the Lease got an answer, so that this replica could take over.
        lease_readable: bool,
    },
    Leader {
        /// How many bridge controllers there are: one for each watched namespace, or one for all.
        scopes: usize,
        /// The store of bridges of each controller whose caches have synced.
        synced: Vec<Store<Guarded<KafkaBridge>>>,
    },
}

fn register<C: Collector + Clone + 'static>(registry: &Registry, collector: prometheus::Result<C>) -> C {
    let collector = collector.expect("the names are valid");
    registry.register(Box::new(collector.clone())).expect("the names are distinct");
    collector
}

impl Metrics {
    pub fn new() -> Self {
        let registry = Registry::new();
        #[cfg(target_os = "linux")]
        registry.register(Box::new(prometheus::process_collector::ProcessCollector::for_self())).ok();
        let bridges = Opts::new("kampa_operator_bridges", "Bridges, by their condition Ready and its reason.");
        let reconciles = HistogramOpts::new("kampa_operator_reconcile_seconds", "How long a reconcile took.");
        Self {
            role: Role::Standby { lease_readable: false }.into(),
            leader: register(&registry, IntGauge::new("kampa_operator_leader", "1 while this replica leads.")),
            bridges: register(&registry, IntGaugeVec::new(bridges, &["phase", "reason"])),
            reconciles: register(&registry, HistogramVec::new(reconciles, &["kind", "outcome"])),
            registry,
        }
    }

    pub fn set_standby(&self, lease_readable: bool) {
        *self.role.lock() = Role::Standby { lease_readable };
    }

    /// The leader is ready once [`Metrics::add_synced`] has been called for each of its `scopes`.
    pub fn set_leader(&self, scopes: usize) {
        *self.role.lock() = Role::Leader { scopes, synced: Vec::new() };
    }

    /// Records that one bridge controller's caches have synced. Its bridges are counted from then on.
    pub fn add_synced(&self, bridges: Store<Guarded<KafkaBridge>>) {
        if let Role::Leader { synced, .. } = &mut *self.role.lock() {
            synced.push(bridges);
        }
    }

    /// Runs one reconcile of a resource of this kind, and records its duration and its outcome.
    pub async fn timed<T, E>(
        self: Arc<Self>,
        kind: &str,
        reconcile: impl Future<Output = Result<T, E>>,
    ) -> Result<T, E> {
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
    let cause = match &*metrics.role.lock() {
        Role::Standby { lease_readable: false } => "the Lease cannot be read\n",
        Role::Leader { scopes, synced } if synced.len() < *scopes => "the watches have not yet listed everything\n",
        _ => return (StatusCode::OK, "ok\n"),
    };
    (StatusCode::SERVICE_UNAVAILABLE, cause)
}

async fn scrape(State(metrics): State<Arc<Metrics>>) -> impl IntoResponse {
    // The lock is held to the end, so that two scrapes do not mix their counts.
    let role = metrics.role.lock();
    let mut counts = BTreeMap::new();
    if let Role::Leader { synced, .. } = &*role {
        for bridge in synced.iter().flat_map(Store::state) {
            let status = bridge.0.as_ref().ok().and_then(|bridge| bridge.status.as_ref());
            let Some(health) = status.and_then(|status| Health::of(&status.conditions)) else { continue };
            *counts.entry([format!("{:?}", health.phase), health.reason]).or_default() += 1;
        }
    }
    metrics.leader.set(matches!(*role, Role::Leader { .. }).into());
    metrics.bridges.reset();
    for (labels, count) in &counts {
        metrics.bridges.with_label_values(labels).set(*count);
    }
    let text = TextEncoder::new().encode_to_string(&metrics.registry.gather()).unwrap_or_default();
    ([(header::CONTENT_TYPE, prometheus::TEXT_FORMAT)], text)
}
