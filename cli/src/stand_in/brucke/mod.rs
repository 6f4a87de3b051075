//! brucke's routes over HTTP, its rate limiters and its `graphite`.

mod graphite;

use std::{
    collections::BTreeMap,
    sync::{Arc, Mutex, PoisonError},
};

use axum::{
    Json, Router,
    extract::{Path, State},
    http::StatusCode,
    response::IntoResponse,
    routing::{get, post},
};
use futures::future::join_all;
use graphite::Graphite;
use kampa::foreign::brucke::{Limit, Manner, Route};
use kampa_crds::{condition::Phase, status::HTTP_PORT};
use kampa_relay::{BridgeConfig, Relay, Valve, Viewer};
use serde_json::{Map, Value, json};

use crate::Failure;

pub struct Brucke {
    pub port: u16,
    manner: Manner,
    graphite: Option<Graphite>,
    /// By upstream cluster and group.
    limiters: BTreeMap<(String, String), (Mutex<Limit>, Valve)>,
    running: Vec<(Route, Viewer)>,
}

fn variable(name: &str) -> Option<String> {
    std::env::var(name).ok().filter(|value| !value.is_empty())
}

fn port(name: &str, default: u16) -> Result<u16, Failure> {
    variable(name)
        .map_or(Ok(default), |it| it.trim().parse())
        .map_err(|_| Failure::bad(format!("{name}: give a port's number")))
}

impl Brucke {
    pub fn new(manner: Manner) -> Result<Self, Failure> {
        let mut limiters = BTreeMap::new();
        for (route, limit) in manner.routes.iter().filter_map(|route| Some((route, route.limit?))) {
            let new = || (Mutex::new(limit), Valve::new(limit.per_second()));
            limiters.entry((route.cluster.clone(), route.group.clone())).or_insert_with(new);
        }
        let graphite = Graphite::from_environment()?;
        Ok(Self { port: port("BRUCKE_HTTP_PORT", HTTP_PORT)?, manner, graphite, limiters, running: Vec::new() })
    }

    pub fn prepare(&self, configs: &mut [BridgeConfig]) {
        for config in configs {
            let Some(route) = self.route(&config.name).filter(|route| route.limit.is_some()) else { continue };
            config.valve = self.limiters.get(&(route.cluster.clone(), route.group.clone())).map(|it| it.1.clone());
            // A route that is paused runs, so that a request can open its valve.
            config.spec.suspend = false;
        }
    }

    fn route(&self, bridge: &str) -> Option<&Route> {
        self.manner.routes.iter().find(|route| route.resource == bridge)
    }

    pub fn start(mut self, relays: &[Relay]) -> Router {
        let running =
            relays.iter().filter_map(|relay| Some((self.route(&relay.config().name)?.clone(), relay.viewer())));
        self.running = running.collect();
        for name in ["BRUCKE_FILTER_EBIN_PATHS", "BRUCKE_FILTER_MODULE_BEAM_DIRS", "BRUCKE_LOG_ROOT"] {
            variable(name)
                .inspect(|_| tracing::warn!("{name} has no effect, as Kampa runs no Erlang and logs to stderr"));
        }
        self.graphite.take().map(|graphite| tokio::spawn(graphite.run(self.running.clone())));
        Router::new()
            .route("/ping", get(async || "pong"))
            .route("/", get(health))
            .route("/healthcheck", get(health))
            .route("/plugins/ratelimiter/{cluster}/{group}", post(limit).put(limit))
            .with_state(Arc::new(self))
    }
}

async fn health(State(brucke): State<Arc<Brucke>>) -> impl IntoResponse {
    let snapshots = join_all(brucke.running.iter().map(|(_, viewer)| viewer.now())).await;
    let [healthy, unhealthy] = [true, false].map(|ready| {
        let routes = brucke.running.iter().zip(&snapshots).filter(|(_, it)| (it.health.phase == Phase::Ready) == ready);
        Vec::from_iter(routes.map(|((route, _), _)| &route.description))
    });
    let discarded = &brucke.manner.discarded;
    let (code, status) = match unhealthy.is_empty() && discarded.is_empty() {
        true => (StatusCode::OK, "ok"),
        false => (StatusCode::INTERNAL_SERVER_ERROR, "failing"),
    };
    (code, Json(json!({"status": status, "healthy": healthy, "unhealthy": unhealthy, "discarded": discarded})))
}

async fn limit(
    State(brucke): State<Arc<Brucke>>,
    Path(name): Path<(String, String)>,
    Json(changes): Json<Map<String, Value>>,
) -> (StatusCode, Json<&'static str>) {
    let Some((limit, valve)) = brucke.limiters.get(&name) else {
        return (StatusCode::NOT_FOUND, Json("no route of that cluster and group has a ratelimit_interval"));
    };
    let mut limit = limit.lock().unwrap_or_else(PoisonError::into_inner);
    let mut new = *limit;
    for (field, value) in &changes {
        match (field.as_str(), value.as_u64().or_else(|| value.as_str()?.parse().ok())) {
            ("interval", Some(interval @ 1..)) => new.interval = interval,
            ("threshold", Some(threshold)) => new.threshold = threshold,
            _ => {
                return (
                    StatusCode::BAD_REQUEST,
                    Json("give interval, from 1, and threshold, from 0, as whole numbers"),
                );
            }
        }
    }
    if changes.is_empty() {
        return (StatusCode::OK, Json("noargs"));
    }
    *limit = new;
    valve.set(new.per_second());
    tracing::info!(
        cluster = name.0,
        group = name.1,
        "the rate limit is now {} records in {}ms",
        new.threshold,
        new.interval
    );
    (StatusCode::OK, Json("ok"))
}
