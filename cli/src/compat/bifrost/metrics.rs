//! Registers those of bifrost's Prometheus metrics for which Kampa has a true equivalent. They are served beside
//! Kampa's own, and are fed from the relays' counters and from observers on the connections to the brokers.

use std::time::Duration;

use kampa::import::runtime_settings::{BifrostBridge, BifrostSettings};
use kampa_crds::Reason;
use kampa_kafka::wire::{ConnectStage, Traffic};
use kampa_relay::{BridgeConfig, metrics::Metrics};
use parking_lot::Mutex;
use prometheus::{
    CounterVec, GaugeVec, Histogram, HistogramOpts, HistogramVec, IntCounterVec, Opts,
    core::{Collector, Desc},
    proto::MetricFamily,
};

const BRIDGE_LABELS: [&str; 5] = ["bridge", "from_kafka_cluster", "from_topic", "to_kafka_cluster", "to_topic"];
const CLUSTER_LABELS: &[&str] = &["kafka_cluster"];
/// The API key of Kafka's Produce request.
const PRODUCE_API_KEY: i16 = 0;

/// The values of bifrost's `stage` label, each with the reasons of the problems that count as errors in that stage.
const ERROR_STAGES: [(&str, &[Reason]); 4] = {
    use Reason::*;
    [
        ("poll", &[SourceUnreachable, SourceUnavailable, CorruptBatch, TopicNotFound]),
        ("produce", &[TargetUnreachable, TargetUnavailable, RecordTooLarge, RecordRefused, AuthorizationFailed]),
        ("commit", &[StateUnavailable, SyncFailed, TakeoverBlocked]),
        ("route", &[TargetTopicMissing, TopicSyncFailed]),
    ]
};

/// The stage in which bifrost would count a problem with this reason, or `None` if it would not count it as an error.
pub fn error_stage(reason: &str) -> Option<&'static str> {
    let found = ERROR_STAGES.iter().find(|(_, reasons)| reasons.iter().any(|known| known.as_str() == reason));
    found.map(|(stage, _)| *stage)
}

/// A bridge's values for [`BRIDGE_LABELS`].
fn label_values(bridge: &BifrostBridge) -> [&str; 5] {
    [&bridge.name, &bridge.from_cluster, &bridge.from_topic, &bridge.to_cluster, &bridge.to_topic]
}

/// Creates the process's metrics with bifrost's among them, and adds the observers that feed those to each bridge.
pub fn register(settings: &BifrostSettings, configs: &mut [BridgeConfig]) -> Metrics {
    let mut metrics = Metrics::default().with_labels(settings.labels.clone());
    if settings.groups.contains(&"process") {
        metrics = metrics.with_process();
    }
    let factory = FamilyFactory { settings, metrics: &metrics };
    let connections = ConnectionMetrics::new(&factory);
    let produce_durations = factory.histogram("relay_produce_duration_seconds", &BRIDGE_LABELS);
    for config in configs {
        let Some(bridge) = settings.bridges.iter().find(|bridge| bridge.resource == config.name) else { continue };
        config.source.observers.add(connections.observer(&bridge.from_cluster));
        config.target.observers.add(connections.observer(&bridge.to_cluster));
        let produce_duration: Histogram = produce_durations.with_label_values(&label_values(bridge));
        config.target.observers.add(move |traffic| {
            if let Traffic::Answered { api: PRODUCE_API_KEY, took, .. } = traffic {
                produce_duration.observe(took.as_secs_f64());
            }
        });
    }
    let error_labels = [&BRIDGE_LABELS[..], &["stage"]].concat();
    let totals = RelayTotals {
        bridges: settings.bridges.clone(),
        messages: factory.family("relay_messages_total", |options| IntCounterVec::new(options, &BRIDGE_LABELS)),
        errors: factory.family("relay_errors_total", |options| IntCounterVec::new(options, &error_labels)),
        source: Mutex::new(metrics.clone()),
    };
    metrics.registry().register(Box::new(totals)).expect("the names are distinct");
    metrics
}

/// Creates metric families under bifrost's prefix, and registers those whose group the file enables.
struct FamilyFactory<'a> {
    settings: &'a BifrostSettings,
    metrics: &'a Metrics,
}

impl FamilyFactory<'_> {
    fn family<C: Collector + Clone + 'static>(
        &self,
        name: &str,
        create: impl FnOnce(Opts) -> prometheus::Result<C>,
    ) -> C {
        let options =
            Opts::new(format!("bifrost_{name}"), "Kampa's equivalent of bifrost's metric; see docs/guides/bifrost.md.");
        let family = create(options).expect("the name is valid");
        // A family's name starts with its group. The `relay` group is always on, and `RelayTotals` serves its two
        // counters.
        if name.starts_with("relay_produce") || self.settings.groups.iter().any(|group| name.starts_with(group)) {
            self.metrics.registry().register(Box::new(family.clone())).expect("the names are distinct");
        }
        family
    }

    fn counter(&self, name: &str) -> CounterVec {
        self.family(name, |options| CounterVec::new(options, CLUSTER_LABELS))
    }

    fn gauge(&self, name: &str) -> GaugeVec {
        self.family(name, |options| GaugeVec::new(options, CLUSTER_LABELS))
    }

    fn histogram(&self, name: &str, labels: &[&str]) -> HistogramVec {
        self.family(name, |options| HistogramVec::new(HistogramOpts::from(options), labels))
    }
}

/// Serves Kampa's counters of records and errors under bifrost's names, by copying them at each scrape.
struct RelayTotals {
    bridges: Vec<BifrostBridge>,
    messages: IntCounterVec,
    errors: IntCounterVec,
    /// Locked during the copy, so that two scrapes at once do not both add the same difference.
    source: Mutex<Metrics>,
}

impl Collector for RelayTotals {
    fn desc(&self) -> Vec<&Desc> {
        [self.messages.desc(), self.errors.desc()].concat()
    }

    fn collect(&self) -> Vec<MetricFamily> {
        let source = self.source.lock();
        let raise = |family: &IntCounterVec, labels: &[&str], to: u64| {
            let counter = family.with_label_values(labels);
            counter.inc_by(to.saturating_sub(counter.get()));
        };
        for bridge in &self.bridges {
            raise(&self.messages, &label_values(bridge), source.records(&bridge.resource));
            for (stage, _) in ERROR_STAGES {
                let count = source.errors(&bridge.resource, |reason| error_stage(reason) == Some(stage));
                raise(&self.errors, &[&label_values(bridge)[..], &[stage]].concat(), count);
            }
        }
        [self.messages.collect(), self.errors.collect()].concat()
    }
}

/// bifrost's `kafka`, `tcp` and `tls` groups, which describe the connections to each cluster.
#[derive(Clone)]
struct ConnectionMetrics {
    connect_attempts: CounterVec,
    connect_errors: CounterVec,
    connect_duration: HistogramVec,
    requests: CounterVec,
    request_errors: CounterVec,
    request_duration: HistogramVec,
    write_bytes: CounterVec,
    read_bytes: CounterVec,
    throttle_events: CounterVec,
    throttle_seconds: CounterVec,
    tcp_connect_attempts: CounterVec,
    tcp_connect_errors: CounterVec,
    tcp_connect_duration: HistogramVec,
    tcp_disconnects: CounterVec,
    tcp_active_connections: GaugeVec,
    tls_handshakes: CounterVec,
    tls_handshake_errors: CounterVec,
    tls_certificate_expiry: GaugeVec,
}

impl ConnectionMetrics {
    fn new(factory: &FamilyFactory<'_>) -> Self {
        Self {
            connect_attempts: factory.counter("kafka_connect_attempts_total"),
            connect_errors: factory.counter("kafka_connect_errors_total"),
            connect_duration: factory.histogram("kafka_connect_duration_seconds", CLUSTER_LABELS),
            requests: factory.counter("kafka_requests_total"),
            request_errors: factory.counter("kafka_request_errors_total"),
            request_duration: factory.histogram("kafka_request_duration_seconds", CLUSTER_LABELS),
            write_bytes: factory.counter("kafka_write_bytes_total"),
            read_bytes: factory.counter("kafka_read_bytes_total"),
            throttle_events: factory.counter("kafka_throttle_events_total"),
            throttle_seconds: factory.counter("kafka_throttle_seconds_total"),
            tcp_connect_attempts: factory.counter("tcp_connect_attempts_total"),
            tcp_connect_errors: factory.counter("tcp_connect_errors_total"),
            tcp_connect_duration: factory.histogram("tcp_connect_duration_seconds", CLUSTER_LABELS),
            tcp_disconnects: factory.counter("tcp_disconnects_total"),
            tcp_active_connections: factory.gauge("tcp_active_connections"),
            tls_handshakes: factory
                .family("tls_handshakes_total", |options| CounterVec::new(options, &["kafka_cluster", "tls_version"])),
            tls_handshake_errors: factory.counter("tls_handshake_errors_total"),
            tls_certificate_expiry: factory.gauge("tls_peer_leaf_not_after_timestamp_seconds"),
        }
    }

    fn observer(&self, cluster: &str) -> impl Fn(Traffic) + Send + Sync + use<> {
        let metrics = self.clone();
        let cluster = cluster.to_owned();
        move |traffic| metrics.observe(&cluster, traffic)
    }

    fn observe(&self, cluster: &str, traffic: Traffic) {
        let add = |family: &CounterVec, amount: f64| family.with_label_values(&[cluster]).inc_by(amount);
        let count = |family: &CounterVec| add(family, 1.0);
        let time =
            |family: &HistogramVec, took: Duration| family.with_label_values(&[cluster]).observe(took.as_secs_f64());
        match traffic {
            Traffic::Reached(took) => {
                count(&self.tcp_connect_attempts);
                time(&self.tcp_connect_duration, took);
                self.tcp_active_connections.with_label_values(&[cluster]).inc();
            }
            Traffic::Secured(version, expires) => {
                self.tls_handshakes.with_label_values(&[cluster, version]).inc();
                if let Some(expires) = expires {
                    self.tls_certificate_expiry.with_label_values(&[cluster]).set(expires.as_second() as f64);
                }
            }
            Traffic::Opened(took) => {
                count(&self.connect_attempts);
                time(&self.connect_duration, took);
            }
            Traffic::NotOpened(stage) => {
                count(&self.connect_attempts);
                count(&self.connect_errors);
                match stage {
                    ConnectStage::Tcp => {
                        count(&self.tcp_connect_attempts);
                        count(&self.tcp_connect_errors);
                    }
                    ConnectStage::Tls => count(&self.tls_handshake_errors),
                    ConnectStage::Greeting => {}
                }
            }
            Traffic::Closed => {
                count(&self.tcp_disconnects);
                self.tcp_active_connections.with_label_values(&[cluster]).dec();
            }
            Traffic::Sent(bytes) => add(&self.write_bytes, bytes as f64),
            Traffic::Answered { bytes, took, .. } => {
                count(&self.requests);
                add(&self.read_bytes, bytes as f64);
                time(&self.request_duration, took);
            }
            Traffic::Unanswered => {
                count(&self.requests);
                count(&self.request_errors);
            }
            Traffic::Throttled(pause) => {
                count(&self.throttle_events);
                add(&self.throttle_seconds, pause.as_secs_f64());
            }
        }
    }
}
