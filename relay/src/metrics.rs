//! The relay's Prometheus metrics. Their names are API.

use std::sync::Arc;

use kampa_crds::condition::Phase;
use prometheus::{
    GaugeVec, Histogram, HistogramOpts, HistogramVec, IntCounter, IntCounterVec, Opts, Registry, TextEncoder,
    core::Collector,
};

use crate::{BridgeConfig, Snapshot, clock::Now, config::Side, lane::Progress, problem::Problem};

const BRIDGE: &[&str] = &["bridge"];
const TOPIC: &[&str] = &["bridge", "topic"];
const LATENCY_BUCKETS: [f64; 14] = [0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1., 2.5, 5., 10., 60., 600., 3600.];

/// The metrics of all bridges in a process.
#[derive(Clone, Default)]
pub struct Metrics(Arc<Families>);

struct Families {
    registry: Registry,
    records: IntCounterVec,
    bytes: IntCounterVec,
    skipped: IntCounterVec,
    filtered: IntCounterVec,
    lost: IntCounterVec,
    dead_letters: IntCounterVec,
    foreign: IntCounterVec,
    errors: IntCounterVec,
    latency: HistogramVec,
    lag_records: GaugeVec,
    lag_seconds: GaugeVec,
    expiry: GaugeVec,
    ready: GaugeVec,
    shards: GaugeVec,
    held: GaugeVec,
    groups_synced_at: GaugeVec,
    groups_synced_in: GaugeVec,
    certificates: GaugeVec,
}

impl Default for Families {
    fn default() -> Self {
        fn register<C: Collector + Clone + 'static>(registry: &Registry, family: prometheus::Result<C>) -> C {
            let family = family.expect("the names below are valid");
            registry.register(Box::new(family.clone())).expect("the names below are distinct");
            family
        }
        let registry = Registry::new();
        let counter = |name, help, labels| register(&registry, IntCounterVec::new(Opts::new(name, help), labels));
        let gauge = |name, help, labels| register(&registry, GaugeVec::new(Opts::new(name, help), labels));
        let latency = HistogramOpts::new(
            "kampa_latency_seconds",
            "From a record's timestamp to the target's acknowledgement, for each partition's slowest record in 50 ms.",
        );
        Self {
            records: counter("kampa_records_total", "Records that the target acknowledged.", TOPIC),
            bytes: counter("kampa_bytes_total", "Bytes of those records, as they were sent.", TOPIC),
            skipped: counter("kampa_skipped_records_total", "Refused records that were left out.", TOPIC),
            filtered: counter(
                "kampa_filtered_records_total",
                "Records that the filter, the plug-in or the loop guard left out.",
                TOPIC,
            ),
            lost: counter(
                "kampa_lost_records_total",
                "Source offsets that were deleted before they were copied.",
                TOPIC,
            ),
            dead_letters: counter(
                "kampa_dead_letters_total",
                "Refused records that went to the dead letter topic.",
                TOPIC,
            ),
            foreign: counter("kampa_foreign_records_total", "Target offsets that this relay did not write.", TOPIC),
            errors: counter("kampa_errors_total", "Problems that arose, by reason.", &["bridge", "topic", "reason"]),
            latency: register(&registry, HistogramVec::new(latency.buckets(LATENCY_BUCKETS.into()), TOPIC)),
            lag_records: gauge("kampa_lag_records", "Source offsets not yet copied; absent while unknown.", TOPIC),
            lag_seconds: gauge(
                "kampa_lag_seconds",
                "The age of the oldest uncopied record; absent while unknown.",
                TOPIC,
            ),
            expiry: gauge("kampa_expiry_seconds", "Until the source may delete the oldest uncopied record.", TOPIC),
            ready: gauge("kampa_ready", "1 if this relay finds the bridge Ready.", BRIDGE),
            shards: gauge("kampa_shards", "Shards that this relay owns.", BRIDGE),
            held: gauge("kampa_held_partitions", "Partitions that wait for someone to act.", BRIDGE),
            groups_synced_in: gauge("kampa_groups_last_sync_duration_seconds", "How long that round took.", BRIDGE),
            groups_synced_at: gauge(
                "kampa_groups_last_sync_timestamp_seconds",
                "When a round of group sync last succeeded.",
                BRIDGE,
            ),
            certificates: gauge(
                "kampa_certificate_expiry_timestamp_seconds",
                "When a client certificate or a trusted CA's expires.",
                &["bridge", "side", "role", "common_name", "serial"],
            ),
            registry,
        }
    }
}

impl Metrics {
    /// All metrics, in Prometheus' text format.
    pub fn render(&self) -> String {
        TextEncoder::new().encode_to_string(&self.0.registry.gather()).unwrap_or_default()
    }

    pub(crate) fn bridge(&self, config: &BridgeConfig) -> Meters {
        for (side, connection) in [(Side::Source, &config.source), (Side::Target, &config.target)] {
            for it in connection.certificates() {
                let role = if it.presented { "client" } else { "trust" };
                let labels = [&config.name, &side.to_string(), role, &it.common_name, &it.serial];
                self.0.certificates.with_label_values(&labels).set(it.expires.as_second() as f64);
            }
        }
        Meters { families: self.0.clone(), bridge: config.name.as_str().into() }
    }
}

/// One bridge's metrics.
#[derive(Clone)]
pub(crate) struct Meters {
    families: Arc<Families>,
    bridge: Arc<str>,
}

impl Meters {
    pub fn topic(&self, topic: &str) -> TopicMeters {
        let (families, labels) = (&self.families, [&*self.bridge, topic]);
        TopicMeters {
            records: families.records.with_label_values(&labels),
            bytes: families.bytes.with_label_values(&labels),
            skipped: families.skipped.with_label_values(&labels),
            filtered: families.filtered.with_label_values(&labels),
            dead_letters: families.dead_letters.with_label_values(&labels),
            latency: families.latency.with_label_values(&labels),
            lost: families.lost.with_label_values(&labels),
            foreign: families.foreign.with_label_values(&labels),
        }
    }

    pub fn count(&self, problem: &Problem) {
        let labels = [&self.bridge, problem.topic.as_deref().unwrap_or_default(), problem.reason.as_str()];
        self.families.errors.with_label_values(&labels).inc();
    }

    pub fn synced_groups(&self, begun: Now, now: Now) {
        self.families.groups_synced_in.with_label_values(&[&*self.bridge]).set(now.since(begun.instant).as_secs_f64());
        self.families.groups_synced_at.with_label_values(&[&*self.bridge]).set(now.millis as f64 / 1000.0);
    }

    /// Sets the gauges.
    pub fn show(&self, snapshot: &Snapshot, previous: &Snapshot) {
        let (families, bridge) = (&self.families, &*self.bridge);
        let lags = snapshot.lag_by_topic();
        for topic in previous.lag_by_topic().keys().filter(|topic| !lags.contains_key(*topic)) {
            families.lag_records.remove_label_values(&[bridge, topic]).ok();
            families.lag_seconds.remove_label_values(&[bridge, topic]).ok();
            families.expiry.remove_label_values(&[bridge, topic]).ok();
        }
        for (topic, lag) in &lags {
            families.lag_records.with_label_values(&[bridge, topic]).set(lag.records as f64);
            families.lag_seconds.with_label_values(&[bridge, topic]).set(lag.age.as_secs_f64());
            match snapshot.topology.as_ref().and_then(|topology| topology.topics.get(topic)?.retention) {
                Some(retention) => families
                    .expiry
                    .with_label_values(&[bridge, topic])
                    .set(retention.as_secs_f64() - lag.age.as_secs_f64()),
                None => drop(families.expiry.remove_label_values(&[bridge, topic])),
            }
        }
        let held =
            snapshot.problems.iter().filter(|problem| problem.phase == Phase::Stalled && problem.partition.is_some());
        families.held.with_label_values(&[bridge]).set(held.count() as f64);
        families.ready.with_label_values(&[bridge]).set(u8::from(snapshot.health.phase == Phase::Ready).into());
        families.shards.with_label_values(&[bridge]).set(snapshot.report.shards.len() as f64);
    }
}

pub(crate) struct TopicMeters {
    records: IntCounter,
    bytes: IntCounter,
    skipped: IntCounter,
    filtered: IntCounter,
    dead_letters: IntCounter,
    latency: Histogram,
    pub lost: IntCounter,
    pub foreign: IntCounter,
}

impl TopicMeters {
    pub fn count(&self, progress: &Progress) {
        self.records.inc_by(progress.records);
        self.filtered.inc_by(progress.dropped);
        self.bytes.inc_by(progress.bytes);
        self.skipped.inc_by(progress.skipped);
        self.dead_letters.inc_by(progress.dead_letters);
        progress.latency.inspect(|latency| self.latency.observe(latency.as_secs_f64()));
    }
}
