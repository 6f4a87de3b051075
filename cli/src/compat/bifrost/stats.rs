//! Logs the lines that bifrost logs when it starts, and each bridge's periodic statistics. Reads the relays' metrics.

use std::time::Duration;

use kampa::import::runtime_settings::{BifrostBridge, BifrostSettings};
use kampa_relay::metrics::Metrics;

use super::metrics::error_stage;

pub fn start(settings: BifrostSettings, metrics: &Metrics) {
    tracing::info!(config_path = settings.file, "config loaded");
    for BifrostBridge { name, group, from_cluster, to_cluster, .. } in &settings.bridges {
        tracing::info!(bridge = name, consumer_group = group, from_cluster, to_cluster, "bridge starting");
    }
    if let Some(interval) = settings.stats_interval {
        for bridge in settings.bridges {
            tokio::spawn(log_periodically(bridge, interval, metrics.clone()));
        }
    }
}

async fn log_periodically(bridge: BifrostBridge, interval: Duration, metrics: Metrics) {
    let mut previous_messages = 0;
    let mut previous_errors = 0;
    loop {
        tokio::time::sleep(interval).await;
        let messages = metrics.records(&bridge.resource);
        let errors = metrics.errors(&bridge.resource, |reason| error_stage(reason).is_some());
        tracing::info!(
            bridge = bridge.name,
            from_topic = bridge.from_topic,
            to_topic = bridge.to_topic,
            messages_delta = messages - previous_messages,
            errors_delta = errors - previous_errors,
            period_seconds = interval.as_secs_f64(),
            "bridge periodic stats"
        );
        previous_messages = messages;
        previous_errors = errors;
    }
}
