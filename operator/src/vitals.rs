//! The operator's own probes and metrics. Their names are API.

use std::{
    collections::BTreeMap,
    sync::{Arc, Mutex, MutexGuard, PoisonError},
    time::Instant,
};

use axum::{
    Router,
    extract::State,
    http::{StatusCode, header},
    response::IntoResponse,
    routing::get,
};
use kampa_crds::{KafkaBridge, condition::Health};
use kube_runtime::reflector::Store;
use prometheus::{HistogramOpts, HistogramVec, IntGauge, IntGaugeVec, Opts, Registry, TextEncoder, core::Collector};

use crate::cache::Guarded;

pub struct Vitals {
    role: Mutex<Role>,
    registry: Registry,
    leader: IntGauge,
    bridges: IntGaugeVec,
    reconciles: HistogramVec,
}

enum Role {
    Standby {
        has_lease: bool,
    },
    /// With the bridges of each of its scopes whose watches have listed everything.
    Leader {
        scopes: usize,
        listed: Vec<Store<Guarded<KafkaBridge>>>,
    },
}

impl Vitals {
    pub fn new() -> Self {
        fn register<C: Collector + Clone + 'static>(registry: &Registry, family: prometheus::Result<C>) -> C {
            family.and_then(|it| registry.register(Box::new(it.clone())).map(|()| it)).expect("the names are valid")
        }
        let registry = Registry::new();
        #[cfg(target_os = "linux")]
        registry.register(Box::new(prometheus::process_collector::ProcessCollector::for_self())).ok();
        let bridges = Opts::new("kampa_operator_bridges", "Bridges, by their condition Ready and its reason.");
        let reconciles = HistogramOpts::new("kampa_operator_reconcile_seconds", "How long a reconcile took.");
        Self {
            role: Role::Standby { has_lease: false }.into(),
            leader: register(&registry, IntGauge::new("kampa_operator_leader", "1 while this replica leads.")),
            bridges: register(&registry, IntGaugeVec::new(bridges, &["phase", "reason"])),
            reconciles: register(&registry, HistogramVec::new(reconciles, &["kind", "outcome"])),
            registry,
        }
    }

    fn role(&self) -> MutexGuard<'_, Role> {
        self.role.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// A standby is ready if it could take over, which takes reading the Lease.
    pub fn stand_by(&self, has_lease: bool) {
        *self.role() = Role::Standby { has_lease };
    }

    pub fn lead(&self, scopes: usize) {
        *self.role() = Role::Leader { scopes, listed: Vec::new() };
    }

    pub fn listed(&self, bridges: Store<Guarded<KafkaBridge>>) {
        if let Role::Leader { listed, .. } = &mut *self.role() {
            listed.push(bridges);
        }
    }

    pub async fn timed<T, E>(
        self: Arc<Self>,
        kind: &str,
        reconcile: impl Future<Output = Result<T, E>>,
    ) -> Result<T, E> {
        let (begun, outcome) = (Instant::now(), reconcile.await);
        let labels = [kind, if outcome.is_ok() { "ok" } else { "error" }];
        self.reconciles.with_label_values(&labels).observe(begun.elapsed().as_secs_f64());
        outcome
    }

    pub fn routes(self: &Arc<Self>) -> Router {
        let routes = Router::new().route("/healthz", get(async || "ok\n"));
        routes.route("/readyz", get(ready)).route("/metrics", get(metrics)).with_state(self.clone())
    }
}

async fn ready(State(vitals): State<Arc<Vitals>>) -> (StatusCode, &'static str) {
    let lack = match &*vitals.role() {
        Role::Standby { has_lease: false } => "the Lease cannot be read\n",
        Role::Leader { scopes, listed } if listed.len() < *scopes => "the watches have not yet listed everything\n",
        _ => return (StatusCode::OK, "ok\n"),
    };
    (StatusCode::SERVICE_UNAVAILABLE, lack)
}

async fn metrics(State(vitals): State<Arc<Vitals>>) -> impl IntoResponse {
    // It is held to the end, so that two scrapes do not mix their counts.
    let (role, mut counts) = (vitals.role(), BTreeMap::new());
    if let Role::Leader { listed, .. } = &*role {
        for bridge in listed.iter().flat_map(Store::state) {
            let status = bridge.0.as_ref().ok().and_then(|bridge| bridge.status.as_ref());
            let Some(health) = status.and_then(|status| Health::of(&status.conditions)) else { continue };
            *counts.entry([format!("{:?}", health.phase), health.reason]).or_default() += 1;
        }
    }
    vitals.leader.set(matches!(*role, Role::Leader { .. }).into());
    vitals.bridges.reset();
    counts.iter().for_each(|(labels, count)| vitals.bridges.with_label_values(labels).set(*count));
    let text = TextEncoder::new().encode_to_string(&vitals.registry.gather()).unwrap_or_default();
    ([(header::CONTENT_TYPE, prometheus::TEXT_FORMAT)], text)
}
