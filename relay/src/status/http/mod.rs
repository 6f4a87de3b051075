//! The relay's endpoints.

mod listener;

use std::sync::Arc;

use axum::{
    Json, Router,
    extract::{RawQuery, State},
    http::{StatusCode, header},
    response::IntoResponse,
    routing::get,
};
use futures::future::join_all;
use kampa_crds::{
    condition::Phase,
    status::{RelayDetails, RelayReport},
};
use listener::BoundedListener;
use tokio::net::TcpListener;

use super::{Snapshot, metrics::Metrics, viewer::Viewer};

type Viewers = State<Arc<[Viewer]>>;

/// Serves any routes until it is dropped. Idle and slow clients time out, and their number is bounded.
pub fn serve_routes(listener: TcpListener, routes: Router) -> impl Future<Output = std::io::Result<()>> {
    axum::serve(BoundedListener::new(listener), routes).into_future()
}

/// `/metrics`, `/healthz`, `/readyz`, `/status` and `/status/details`, for the relays of one process.
pub fn routes(viewers: Arc<[Viewer]>, metrics: Metrics) -> Router {
    let scrape = move |viewers| async move {
        // A snapshot sets the gauges.
        look(viewers).await;
        ([(header::CONTENT_TYPE, prometheus::TEXT_FORMAT)], metrics.render())
    };
    Router::new()
        .route("/metrics", get(scrape))
        // Liveness never depends on Kafka: a restart would cure nothing there.
        .route("/healthz", get(async || "ok\n"))
        .route("/readyz", get(ready))
        .route("/status", get(status))
        .route("/status/details", get(details))
        .with_state(viewers)
}

async fn look(State(viewers): Viewers) -> Vec<Arc<Snapshot>> {
    join_all(viewers.iter().map(Viewer::now)).await
}

/// `?check=joined` is for a pod's readiness probe: a held partition must not keep a rollout from bringing its cure.
async fn ready(viewers: Viewers, RawQuery(query): RawQuery) -> impl IntoResponse {
    let only_joined = query.as_deref() == Some("check=joined");
    let unready: String = (look(viewers).await.iter())
        .filter(|snapshot| if only_joined { !snapshot.joined } else { snapshot.health.phase != Phase::Ready })
        .map(|snapshot| format!("{}: {}: {}\n", snapshot.report.name, snapshot.health.reason, snapshot.health.message))
        .collect();
    if unready.is_empty() { (StatusCode::OK, "ok\n".into()) } else { (StatusCode::SERVICE_UNAVAILABLE, unready) }
}

async fn status(viewers: Viewers) -> Json<RelayReport> {
    Json(RelayReport { bridges: look(viewers).await.iter().map(|snapshot| snapshot.report.clone()).collect() })
}

async fn details(State(viewers): Viewers) -> Json<RelayDetails> {
    Json(RelayDetails { bridges: join_all(viewers.iter().map(Viewer::details)).await })
}
