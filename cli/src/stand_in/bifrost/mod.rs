//! bifrost's `metrics`, its `logs` and the lines that it writes in them.

pub mod logs;
mod metrics;

use std::time::Duration;

use kampa::foreign::bifrost::{Bridge, Manner};
use kampa_relay::metrics::Metrics;
pub use metrics::prepare;

pub fn start(manner: Manner, metrics: &Metrics) {
    tracing::info!(config_path = manner.file, "config loaded");
    for Bridge { name, group, from_cluster, to_cluster, .. } in &manner.bridges {
        tracing::info!(bridge = name, consumer_group = group, from_cluster, to_cluster, "bridge starting");
    }
    if let Some(interval) = manner.stats_interval {
        manner.bridges.into_iter().for_each(|bridge| drop(tokio::spawn(stats(bridge, interval, metrics.clone()))));
    }
}

async fn stats(bridge: Bridge, interval: Duration, metrics: Metrics) {
    let mut before = [0; 2];
    loop {
        tokio::time::sleep(interval).await;
        let now =
            [metrics.records(&bridge.resource), metrics.errors(&bridge.resource, |it| metrics::stage(it).is_some())];
        tracing::info!(
            bridge = bridge.name,
            from_topic = bridge.from_topic,
            to_topic = bridge.to_topic,
            messages_delta = now[0] - before[0],
            errors_delta = now[1] - before[1],
            period_seconds = interval.as_secs_f64(),
            "bridge periodic stats"
        );
        before = now;
    }
}
