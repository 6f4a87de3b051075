//! Imitates brucke: serves its HTTP routes, runs its rate limiters, and sends its metrics to `graphite`. Its settings
//! come from its file and from the `environment`.

mod environment;
mod graphite;

use std::{collections::BTreeMap, sync::Arc};

use axum::{
    Json, Router,
    extract::{Path, State},
    http::StatusCode,
    response::IntoResponse,
    routing::{get, post},
};
use futures::future::join_all;
use graphite::Graphite;
use kampa::import::runtime_settings::{BruckeRoute, BruckeSettings, RateLimit};
use kampa_crds::{condition::Phase, status::HTTP_PORT};
use kampa_relay::{BridgeConfig, Relay, SharedRateLimit, Viewer};
use parking_lot::Mutex;
use serde_json::{Map, Value, json};

use crate::failure::Failure;

pub struct Brucke {
    /// The HTTP port.
    pub port: u16,
    settings: BruckeSettings,
    graphite: Option<Graphite>,
    limiters: BTreeMap<LimiterKey, Limiter>,
    /// Each route that runs, with a view of its relay. Empty until [`Self::start`].
    running: Vec<(BruckeRoute, Viewer)>,
}

/// brucke shares one rate limiter among the routes of an upstream cluster and consumer group.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct LimiterKey {
    cluster: String,
    group: String,
}

impl LimiterKey {
    fn of(route: &BruckeRoute) -> Self {
        Self { cluster: route.cluster.clone(), group: route.group.clone() }
    }
}

struct Limiter {
    /// The limit in brucke's terms, of which a request may change either half.
    limit: Mutex<RateLimit>,
    /// The handle through which the relays enforce the limit.
    shared: SharedRateLimit,
}

impl Brucke {
    pub fn new(settings: BruckeSettings) -> Result<Self, Failure> {
        let mut limiters = BTreeMap::new();
        for route in &settings.routes {
            // Of the routes that share a limiter, the first sets its limit.
            if let Some(limit) = route.limit {
                let new = || Limiter { limit: Mutex::new(limit), shared: SharedRateLimit::new(limit.per_second()) };
                limiters.entry(LimiterKey::of(route)).or_insert_with(new);
            }
        }
        let graphite = Graphite::from_environment()?;
        let port = environment::port("BRUCKE_HTTP_PORT", HTTP_PORT)?;
        Ok(Self { port, settings, graphite, limiters, running: Vec::new() })
    }

    pub fn attach_rate_limiters(&self, configs: &mut [BridgeConfig]) {
        for config in configs {
            let Some(route) = self.route(&config.name).filter(|route| route.limit.is_some()) else { continue };
            config.valve = self.limiters.get(&LimiterKey::of(route)).map(|limiter| limiter.shared.clone());
            // A threshold of 0 was converted into a suspended bridge. Here that bridge runs with a rate of 0 instead,
            // so that an HTTP request can resume it.
            config.spec.suspend = false;
        }
    }

    fn route(&self, bridge: &str) -> Option<&BruckeRoute> {
        self.settings.routes.iter().find(|route| route.resource == bridge)
    }

    /// Starts sending to Graphite, and returns brucke's HTTP routes.
    pub fn start(mut self, relays: &[Relay]) -> Router {
        let running =
            relays.iter().filter_map(|relay| Some((self.route(&relay.config().name)?.clone(), relay.viewer())));
        self.running = running.collect();
        for name in ["BRUCKE_FILTER_EBIN_PATHS", "BRUCKE_FILTER_MODULE_BEAM_DIRS", "BRUCKE_LOG_ROOT"] {
            if environment::variable(name).is_some() {
                tracing::warn!("{name} has no effect, as Kampa runs no Erlang and logs to stderr");
            }
        }
        if let Some(graphite) = self.graphite.take() {
            tokio::spawn(graphite.run(self.running.clone()));
        }
        Router::new()
            .route("/ping", get(async || "pong"))
            .route("/", get(health))
            .route("/healthcheck", get(health))
            .route("/plugins/ratelimiter/{cluster}/{group}", post(set_rate_limit).put(set_rate_limit))
            .with_state(Arc::new(self))
    }
}

/// Answers as brucke's `/healthcheck` does: with 500 if any route is not ready or was discarded.
async fn health(State(brucke): State<Arc<Brucke>>) -> impl IntoResponse {
    let snapshots = join_all(brucke.running.iter().map(|(_, viewer)| viewer.now())).await;
    let mut healthy = Vec::new();
    let mut unhealthy = Vec::new();
    for ((route, _), snapshot) in brucke.running.iter().zip(&snapshots) {
        if snapshot.health.phase == Phase::Ready {
            healthy.push(&route.description);
        } else {
            unhealthy.push(&route.description);
        }
    }
    let discarded = &brucke.settings.discarded;
    let (code, status) = if unhealthy.is_empty() && discarded.is_empty() {
        (StatusCode::OK, "ok")
    } else {
        (StatusCode::INTERNAL_SERVER_ERROR, "failing")
    };
    (code, Json(json!({"status": status, "healthy": healthy, "unhealthy": unhealthy, "discarded": discarded})))
}

/// Changes the `interval` or the `threshold` of a rate limiter. Each may be given as a number or as a string.
async fn set_rate_limit(
    State(brucke): State<Arc<Brucke>>,
    Path((cluster, group)): Path<(String, String)>,
    Json(changes): Json<Map<String, Value>>,
) -> (StatusCode, Json<&'static str>) {
    let key = LimiterKey { cluster, group };
    let Some(Limiter { limit, shared }) = brucke.limiters.get(&key) else {
        return (StatusCode::NOT_FOUND, Json("no route of that cluster and group has a ratelimit_interval"));
    };
    let mut limit = limit.lock();
    let mut new = *limit;
    for (field, value) in &changes {
        match (field.as_str(), value.as_u64().or_else(|| value.as_str()?.parse().ok())) {
            ("interval", Some(interval @ 1..)) => new.interval = interval,
            ("threshold", Some(threshold)) => new.threshold = threshold,
            _ => {
                return (
                    StatusCode::BAD_REQUEST,
                    Json("give interval (at least 1) and threshold (at least 0) as whole numbers"),
                );
            }
        }
    }
    if changes.is_empty() {
        return (StatusCode::OK, Json("noargs"));
    }
    *limit = new;
    shared.set(new.per_second());
    tracing::info!(
        cluster = key.cluster,
        group = key.group,
        "the rate limit is now {} records in {}ms",
        new.threshold,
        new.interval
    );
    (StatusCode::OK, Json("ok"))
}
