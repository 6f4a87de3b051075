//! Registers every metric family, and defines those that have no series for each topic, with their names, help texts and
//! labels. It does no I/O.

use std::collections::BTreeMap;

use kampa_crds::Reason;
use parking_lot::Mutex;
use prometheus::{CounterVec, GaugeVec, HistogramOpts, HistogramVec, IntCounterVec, Opts, Registry, core::Collector};

use super::topic_families::TopicFamilies;

const BRIDGE: &[&str] = &["bridge"];

const SIDE: &[&str] = &["bridge", "side"];

/// The metric families of a process, and the registry that they are in.
pub struct Families {
    pub registry: Registry,
    pub brokers: BrokerFamilies,
    pub topics: TopicFamilies,
    pub errors: IntCounterVec,
    pub ready: GaugeVec,
    pub shards: GaugeVec,
    pub held: GaugeVec,
    pub groups_synced_at: GaugeVec,
    pub groups_synced_in: GaugeVec,
    pub certificates: GaugeVec,
    /// By bridge and reason, the errors of the topics whose series were removed, so that a bridge's totals never fall.
    pub retired_errors: Mutex<BTreeMap<(String, Reason), u64>>,
}

impl Families {
    /// Removes a topic's series of errors, and keeps its count in the bridge's total.
    pub fn retire_errors(&self, bridge: &str, topic: &str, reason: Reason) {
        let labels = [bridge, topic, reason.as_str()];
        // The lock is held until the series is gone, so that a reader counts it exactly once.
        let mut retired = self.retired_errors.lock();
        let count = self.errors.with_label_values(&labels).get();
        if count > 0 {
            *retired.entry((bridge.into(), reason)).or_default() += count;
        }
        self.errors.remove_label_values(&labels).ok();
    }
}

impl Default for Families {
    fn default() -> Self {
        let registry = Registry::new();
        let counter = |name, help, labels| register(&registry, IntCounterVec::new(Opts::new(name, help), labels));
        let gauge = |name, help, labels| register(&registry, GaugeVec::new(Opts::new(name, help), labels));
        Self {
            topics: register(&registry, Ok(TopicFamilies::default())),
            errors: counter("kampa_errors_total", "Problems that arose, by reason.", &["bridge", "topic", "reason"]),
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
            retired_errors: Mutex::default(),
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
