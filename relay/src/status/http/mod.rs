//! The relay's HTTP endpoints. Their handlers only read snapshots and metrics, and `listener` bounds their connections.

mod listener;

use std::{convert::Infallible, sync::Arc};

use axum::{
    Json, Router,
    body::Body,
    extract::{RawQuery, State},
    http::{StatusCode, header},
    response::IntoResponse,
    routing::get,
};
use futures::{future::join_all, stream};
use kampa_crds::{
    condition::Phase,
    status::{RelayDetails, RelayReport},
};
use listener::BoundedListener;
use tokio::net::TcpListener;

use super::{metrics::Metrics, snapshot::Snapshot, viewer::Viewer};

type Viewers = State<Arc<[Viewer]>>;

/// Serves any routes until the future is dropped. Idle and slow clients time out, and their number is bounded.
pub fn serve_routes(listener: TcpListener, routes: Router) -> impl Future<Output = std::io::Result<()>> {
    axum::serve(BoundedListener::new(listener), routes).into_future()
}

/// `/metrics`, `/healthz`, `/readyz`, `/status` and `/status/details`, for the relays of one process.
pub fn routes(viewers: Arc<[Viewer]>, metrics: Metrics) -> Router {
    let scrape = move |viewers| async move {
        // The gauges come from the latest snapshot.
        fresh_snapshots(viewers).await;
        let parts = stream::iter(metrics.render_in_parts().map(Ok::<_, Infallible>));
        ([(header::CONTENT_TYPE, prometheus::TEXT_FORMAT)], Body::from_stream(parts))
    };
    Router::new()
        .route("/metrics", get(scrape))
        // Liveness never depends on Kafka: restarting the relay would not fix a cluster.
        .route("/healthz", get(async || "ok\n"))
        .route("/readyz", get(ready))
        .route("/status", get(status))
        .route("/status/details", get(details))
        .with_state(viewers)
}

async fn fresh_snapshots(State(viewers): Viewers) -> Vec<Arc<Snapshot>> {
    join_all(viewers.iter().map(Viewer::now)).await
}

/// Answers 200 if every bridge is `Ready`. With `?check=joined`, which a pod's readiness probe uses, every relay need
/// only have joined its group: a held partition must not block the rollout that would fix it.
async fn ready(viewers: Viewers, RawQuery(query): RawQuery) -> impl IntoResponse {
    let only_joined = query.as_deref() == Some("check=joined");
    let snapshots = fresh_snapshots(viewers).await;
    let unready: String = snapshots
        .iter()
        .filter(|snapshot| if only_joined { !snapshot.joined } else { snapshot.health.phase != Phase::Ready })
        .map(|snapshot| format!("{}: {}: {}\n", snapshot.report.name, snapshot.health.reason, snapshot.health.message))
        .collect();
    if unready.is_empty() { (StatusCode::OK, "ok\n".into()) } else { (StatusCode::SERVICE_UNAVAILABLE, unready) }
}

async fn status(viewers: Viewers) -> Json<RelayReport> {
    Json(RelayReport {
        bridges: fresh_snapshots(viewers).await.iter().map(|snapshot| snapshot.report.clone()).collect(),
    })
}

async fn details(State(viewers): Viewers) -> Json<RelayDetails> {
    Json(RelayDetails { bridges: join_all(viewers.iter().map(Viewer::details)).await })
}
