//! Defines and registers every metric family, with its name, help text and labels. It does no I/O.

use std::collections::BTreeMap;

use kampa_crds::Reason;
use parking_lot::Mutex;
use prometheus::{CounterVec, GaugeVec, HistogramOpts, HistogramVec, IntCounterVec, Opts, Registry, core::Collector};

const BRIDGE: &[&str] = &["bridge"];
const TOPIC: &[&str] = &["bridge", "topic"];
const SIDE: &[&str] = &["bridge", "side"];
const LATENCY_BUCKETS: [f64; 14] = [0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1., 2.5, 5., 10., 60., 600., 3600.];

/// The metric families of a process, and the registry that they are in.
pub struct Families {
    pub registry: Registry,
    pub brokers: BrokerFamilies,
    pub records: IntCounterVec,
    pub bytes: IntCounterVec,
    pub skipped: IntCounterVec,
    pub filtered: IntCounterVec,
    pub lost: IntCounterVec,
    pub dead_letters: IntCounterVec,
    pub foreign: IntCounterVec,
    pub errors: IntCounterVec,
    pub latency: HistogramVec,
    pub lag_records: GaugeVec,
    pub lag_seconds: GaugeVec,
    pub expiry: GaugeVec,
    pub ready: GaugeVec,
    pub shards: GaugeVec,
    pub held: GaugeVec,
    pub groups_synced_at: GaugeVec,
    pub groups_synced_in: GaugeVec,
    pub certificates: GaugeVec,
    /// For each bridge, the counts of the series that were removed with their topics, so that its totals never fall.
    pub retired: Mutex<RetiredCounts>,
}

/// By bridge and reason. Copied records are counted under no reason, and problems under theirs.
pub type RetiredCounts = BTreeMap<(String, Option<Reason>), u64>;

impl Families {
    /// Removes a counter's series, and keeps its count in the bridge's total.
    pub fn retire(&self, bridge: &str, reason: Option<Reason>, family: &IntCounterVec, labels: &[&str]) {
        // The lock is held until the series is gone, so that a reader counts it exactly once.
        let mut retired = self.retired.lock();
        let count = family.with_label_values(labels).get();
        if count > 0 {
            *retired.entry((bridge.into(), reason)).or_default() += count;
        }
        family.remove_label_values(labels).ok();
    }
}

impl Default for Families {
    fn default() -> Self {
        let registry = Registry::new();
        let counter = |name, help, labels| register(&registry, IntCounterVec::new(Opts::new(name, help), labels));
        let gauge = |name, help, labels| register(&registry, GaugeVec::new(Opts::new(name, help), labels));
        let latency = HistogramOpts::new(
            "kampa_latency_seconds",
            "From a record's timestamp to the target's acknowledgement, for each partition's slowest record in 50 ms.",
        );
        Self {
            records: counter("kampa_records_total", "Records that the target acknowledged.", TOPIC),
            bytes: counter(
                "kampa_bytes_total",
                "Bytes of the records that the target acknowledged, as they were sent.",
                TOPIC,
            ),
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
            groups_synced_in: gauge(
                "kampa_groups_last_sync_duration_seconds",
                "How long the last successful round of group sync took.",
                BRIDGE,
            ),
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
            brokers: BrokerFamilies::new(&registry),
            retired: Mutex::default(),
            registry,
        }
    }
}

/// The families about connections to brokers.
pub struct BrokerFamilies {
    pub connections: GaugeVec,
    pub opened: CounterVec,
    pub failures: CounterVec,
    pub requests: HistogramVec,
    pub bytes: CounterVec,
    pub throttled: CounterVec,
}

impl BrokerFamilies {
    fn new(registry: &Registry) -> Self {
        let counter = |name, help, extra_labels: &[&str]| {
            register(registry, CounterVec::new(Opts::new(name, help), &[SIDE, extra_labels].concat()))
        };
        let connections = Opts::new("kampa_broker_connections", "Open connections to brokers.");
        let requests = HistogramOpts::new("kampa_broker_request_seconds", "From sending a request to its answer.");
        Self {
            connections: register(registry, GaugeVec::new(connections, SIDE)),
            opened: counter("kampa_broker_connects_total", "Connections that became ready for requests.", &[]),
            failures: counter(
                "kampa_broker_errors_total",
                "Connections that failed, by what was under way.",
                &["stage"],
            ),
            requests: register(registry, HistogramVec::new(requests, &[SIDE, &["request"]].concat())),
            bytes: counter("kampa_broker_bytes_total", "Bytes of requests and of answers.", &["direction"]),
            throttled: counter("kampa_broker_throttled_seconds_total", "Pauses that brokers' quotas imposed.", &[]),
        }
    }
}

fn register<C: Collector + Clone + 'static>(registry: &Registry, family: prometheus::Result<C>) -> C {
    let family = family.expect("the names are valid");
    registry.register(Box::new(family.clone())).expect("the names are distinct");
    family
}
