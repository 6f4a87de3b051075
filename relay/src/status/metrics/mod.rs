//! The relay's Prometheus metrics. Their names are API.

mod bridge;
mod brokers;

use std::{collections::BTreeMap, sync::Arc};

pub(crate) use bridge::BridgeMetrics;
use kampa_crds::Reason;
use parking_lot::{Mutex, MutexGuard};
use prometheus::{
    GaugeVec, HistogramOpts, HistogramVec, IntCounterVec, Opts, Registry, TextEncoder, core::Collector,
    proto::LabelPair,
};

use crate::{config::BridgeConfig, model::side::Side};

const BRIDGE: &[&str] = &["bridge"];
const TOPIC: &[&str] = &["bridge", "topic"];
const LATENCY_BUCKETS: [f64; 14] = [0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1., 2.5, 5., 10., 60., 600., 3600.];

/// The metrics of all bridges in a process.
#[derive(Clone, Default)]
pub struct Metrics {
    families: Arc<Families>,
    /// For every series that has no label of that name.
    labels: Arc<BTreeMap<String, String>>,
    topic_limit: Option<usize>,
}

fn register<C: Collector + Clone + 'static>(registry: &Registry, family: prometheus::Result<C>) -> C {
    let family = family.expect("the names are valid");
    registry.register(Box::new(family.clone())).expect("the names are distinct");
    family
}

struct Families {
    registry: Registry,
    brokers: brokers::Families,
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
    /// For each bridge, the counts of the series that were removed with their topics, so that its totals never fall.
    retired: Mutex<Retired>,
}

/// Records are under no reason, and problems under theirs.
type Retired = BTreeMap<(String, Option<Reason>), u64>;

impl Families {
    fn retired(&self) -> MutexGuard<'_, Retired> {
        self.retired.lock()
    }

    fn retire(&self, bridge: &str, reason: Option<Reason>, family: &IntCounterVec, labels: &[&str]) {
        let mut retired = self.retired();
        if let count @ 1.. = family.with_label_values(labels).get() {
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
            brokers: brokers::Families::new(&registry),
            retired: Mutex::default(),
            registry,
        }
    }
}

impl Metrics {
    /// Each name must be one that Prometheus takes.
    pub fn with_labels(self, labels: BTreeMap<String, String>) -> Self {
        Self { labels: Arc::new(Arc::unwrap_or_clone(self.labels).into_iter().chain(labels).collect()), ..self }
    }

    /// Gives only this many of a bridge's topics series of their own. Those that come later share one.
    pub fn with_topic_limit(self, limit: usize) -> Self {
        Self { topic_limit: Some(limit), ..self }
    }

    /// Adds the stock `process_*` series, where the system has them.
    pub fn with_process(self) -> Self {
        #[cfg(target_os = "linux")]
        self.registry().register(Box::new(prometheus::process_collector::ProcessCollector::for_self())).ok();
        self
    }

    /// What is registered here is served too.
    pub fn registry(&self) -> &Registry {
        &self.families.registry
    }

    /// How many records a bridge has copied.
    pub fn records(&self, bridge: &str) -> u64 {
        let retired = self.families.retired();
        let current: u64 = series(&self.families.records, bridge).map(|(_, count)| count).sum();
        current + retired.get(&(bridge.into(), None)).unwrap_or(&0)
    }

    /// How many problems a bridge has had whose reason is `wanted`.
    pub fn errors(&self, bridge: &str, wanted: impl Fn(&str) -> bool) -> u64 {
        let is_wanted = |label: &LabelPair| label.name() == "reason" && wanted(label.value());
        let retired = self.families.retired();
        let former =
            retired.iter().filter(|((name, reason), _)| name == bridge && reason.is_some_and(|it| wanted(it.as_str())));
        let current = series(&self.families.errors, bridge).filter(|(labels, _)| labels.iter().any(is_wanted));
        current.map(|(_, count)| count).chain(former.map(|(_, count)| *count)).sum()
    }

    /// All metrics, in Prometheus' text format.
    pub fn render(&self) -> String {
        let mut families = self.registry().gather();
        for series in families.iter_mut().flat_map(|family| family.mut_metric()) {
            let mut labels = series.take_label();
            for (name, value) in self.labels.iter() {
                if labels.iter().all(|own| own.name() != name) {
                    let mut label = LabelPair::default();
                    label.set_name(name.clone());
                    label.set_value(value.clone());
                    labels.push(label);
                }
            }
            series.set_label(labels);
        }
        TextEncoder::new().encode_to_string(&families).unwrap_or_default()
    }

    pub(crate) fn bridge(&self, config: &mut BridgeConfig) -> BridgeMetrics {
        for (side, connection) in [(Side::Source, &mut config.source), (Side::Target, &mut config.target)] {
            connection.observers.add(self.families.brokers.observer(&config.name, &side.to_string()));
            for it in connection.certificates() {
                let role = if it.presented { "client" } else { "trust" };
                let labels = [&config.name, &side.to_string(), role, &it.common_name, &it.serial];
                self.families.certificates.with_label_values(&labels).set(it.expires.as_second() as f64);
            }
        }
        BridgeMetrics::new(self.families.clone(), &config.name, self.topic_limit.unwrap_or(usize::MAX))
    }
}

/// A bridge's series of one counter, with their labels.
fn series(family: &IntCounterVec, bridge: &str) -> impl Iterator<Item = (Vec<LabelPair>, u64)> {
    let all = family.collect().into_iter().flat_map(|mut family| family.take_metric());
    all.map(|mut series| (series.take_label(), series.get_counter().get_value() as u64))
        .filter(move |(labels, _)| labels.iter().any(|label| label.name() == "bridge" && label.value() == bridge))
}
