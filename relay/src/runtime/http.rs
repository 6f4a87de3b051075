//! Serves the HTTP endpoints of the relays in one process. The handlers only read status and metrics.

use axum::Router;
use tokio::net::TcpListener;

use super::relay::Relay;
pub use crate::status::http::serve_routes;
use crate::status::{http, metrics::Metrics};

/// Serves [`routes`] until the future is dropped.
pub fn serve(
    listener: TcpListener,
    relays: &[Relay],
    metrics: Metrics,
) -> impl Future<Output = std::io::Result<()>> + use<> {
    serve_routes(listener, routes(relays, metrics))
}

/// `/metrics`, `/healthz`, `/readyz`, `/status` and `/status/details`, for the relays of one process.
pub fn routes(relays: &[Relay], metrics: Metrics) -> Router {
    http::routes(relays.iter().map(Relay::viewer).collect(), metrics)
}
