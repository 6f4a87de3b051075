//! Those of bifrost's series that Kampa can give truthfully. Its own are served beside them.

use std::sync::{Mutex, PoisonError};

use kampa::foreign::bifrost::{Bridge, Manner};
use kampa_crds::Reason;
use kampa_kafka::wire::{Stage, Traffic};
use kampa_relay::{BridgeConfig, metrics::Metrics};
use prometheus::{
    CounterVec, GaugeVec, Histogram, HistogramOpts, HistogramVec, IntCounterVec, Opts,
    core::{Collector, Desc},
    proto::MetricFamily,
};

const BRIDGE: [&str; 5] = ["bridge", "from_kafka_cluster", "from_topic", "to_kafka_cluster", "to_topic"];
const CLUSTER: &[&str] = &["kafka_cluster"];
const STAGES: [&str; 4] = ["poll", "produce", "commit", "route"];
const PRODUCE: i16 = 0;

/// Where bifrost would have met a problem of this reason, if it is an error at all.
pub fn stage(reason: &str) -> Option<&'static str> {
    use Reason::*;
    let stages: [&[Reason]; 4] = [
        &[SourceUnreachable, SourceUnavailable, CorruptBatch, TopicNotFound],
        &[TargetUnreachable, TargetUnavailable, RecordTooLarge, RecordRefused, AuthorizationFailed],
        &[StateUnavailable, SyncFailed, TakeoverBlocked],
        &[TargetTopicMissing, TopicSyncFailed],
    ];
    STAGES.into_iter().zip(stages).find(|(_, reasons)| reasons.iter().any(|it| it.as_str() == reason)).map(|it| it.0)
}

fn labels(bridge: &Bridge) -> [&str; 5] {
    [&bridge.name, &bridge.from_cluster, &bridge.from_topic, &bridge.to_cluster, &bridge.to_topic]
}

/// Makes families, and serves those whose group is on.
struct Maker<'a>(&'a Manner, &'a Metrics);

impl Maker<'_> {
    fn serve<C: Collector + Clone + 'static>(&self, name: &str, make: impl FnOnce(Opts) -> prometheus::Result<C>) -> C {
        let family = make(Opts::new(format!("bifrost_{name}"), "As bifrost has it; see docs/bifrost.md."))
            .expect("the name is valid");
        if name.starts_with("relay_produce") || self.0.groups.iter().any(|group| name.starts_with(group)) {
            self.1.registry().register(Box::new(family.clone())).expect("the names are distinct");
        }
        family
    }

    fn counter(&self, name: &str) -> CounterVec {
        self.serve(name, |options| CounterVec::new(options, CLUSTER))
    }

    fn histogram(&self, name: &str, labels: &[&str]) -> HistogramVec {
        self.serve(name, |options| HistogramVec::new(HistogramOpts::from(options), labels))
    }
}

pub fn prepare(manner: &Manner, configs: &mut [BridgeConfig]) -> Metrics {
    let mut metrics = Metrics::default().with_labels(manner.labels.clone());
    if manner.groups.contains(&"process") {
        metrics = metrics.with_process();
    }
    let maker = Maker(manner, &metrics);
    let (clusters, produce) = (Clusters::new(&maker), maker.histogram("relay_produce_duration_seconds", &BRIDGE));
    for config in configs {
        let Some(bridge) = manner.bridges.iter().find(|bridge| bridge.resource == config.name) else { continue };
        config.source.observers.add(clusters.observer(&bridge.from_cluster));
        config.target.observers.add(clusters.observer(&bridge.to_cluster));
        let produce: Histogram = produce.with_label_values(&labels(bridge));
        config.target.observers.add(move |traffic| {
            if let Traffic::Answered { api: PRODUCE, took, .. } = traffic {
                produce.observe(took.as_secs_f64());
            }
        });
    }
    let totals = Totals {
        bridges: manner.bridges.clone(),
        messages: maker.serve("relay_messages_total", |options| IntCounterVec::new(options, &BRIDGE)),
        errors: maker
            .serve("relay_errors_total", |options| IntCounterVec::new(options, &[&BRIDGE[..], &["stage"]].concat())),
        ours: Mutex::new(metrics.clone()),
    };
    metrics.registry().register(Box::new(totals)).expect("the names are distinct");
    metrics
}

/// Kampa's own counters, under bifrost's names.
struct Totals {
    bridges: Vec<Bridge>,
    messages: IntCounterVec,
    errors: IntCounterVec,
    /// Held while the two above catch up.
    ours: Mutex<Metrics>,
}

impl Collector for Totals {
    fn desc(&self) -> Vec<&Desc> {
        [self.messages.desc(), self.errors.desc()].concat()
    }

    fn collect(&self) -> Vec<MetricFamily> {
        let ours = self.ours.lock().unwrap_or_else(PoisonError::into_inner);
        let raise = |family: &IntCounterVec, labels: &[&str], to: u64| {
            let counter = family.with_label_values(labels);
            counter.inc_by(to.saturating_sub(counter.get()));
        };
        for bridge in &self.bridges {
            raise(&self.messages, &labels(bridge), ours.records(&bridge.resource));
            for wanted in STAGES {
                let count = ours.errors(&bridge.resource, |reason| stage(reason) == Some(wanted));
                raise(&self.errors, &[&labels(bridge)[..], &[wanted]].concat(), count);
            }
        }
        [self.messages.collect(), self.errors.collect()].concat()
    }
}

#[derive(Clone)]
struct Clusters {
    connects: [CounterVec; 2],
    tcp_connects: [CounterVec; 2],
    requests: [CounterVec; 2],
    bytes: [CounterVec; 2],
    throttles: [CounterVec; 2],
    disconnects: CounterVec,
    handshakes: CounterVec,
    handshake_errors: CounterVec,
    connect_time: HistogramVec,
    tcp_time: HistogramVec,
    request_time: HistogramVec,
    active: GaugeVec,
    expiry: GaugeVec,
}

impl Clusters {
    fn new(maker: &Maker<'_>) -> Self {
        let pair = |names: [&str; 2]| names.map(|name| maker.counter(name));
        let gauge = |name| maker.serve(name, |options| GaugeVec::new(options, CLUSTER));
        Self {
            connects: pair(["kafka_connect_attempts_total", "kafka_connect_errors_total"]),
            tcp_connects: pair(["tcp_connect_attempts_total", "tcp_connect_errors_total"]),
            requests: pair(["kafka_requests_total", "kafka_request_errors_total"]),
            bytes: pair(["kafka_write_bytes_total", "kafka_read_bytes_total"]),
            throttles: pair(["kafka_throttle_events_total", "kafka_throttle_seconds_total"]),
            disconnects: maker.counter("tcp_disconnects_total"),
            handshakes: maker
                .serve("tls_handshakes_total", |options| CounterVec::new(options, &["kafka_cluster", "tls_version"])),
            handshake_errors: maker.counter("tls_handshake_errors_total"),
            connect_time: maker.histogram("kafka_connect_duration_seconds", CLUSTER),
            tcp_time: maker.histogram("tcp_connect_duration_seconds", CLUSTER),
            request_time: maker.histogram("kafka_request_duration_seconds", CLUSTER),
            active: gauge("tcp_active_connections"),
            expiry: gauge("tls_peer_leaf_not_after_timestamp_seconds"),
        }
    }

    fn observer(&self, cluster: &str) -> impl Fn(Traffic) + Send + Sync + use<> {
        let (all, cluster) = (self.clone(), cluster.to_owned());
        move |traffic| all.observe(&cluster, traffic)
    }

    fn observe(&self, cluster: &str, traffic: Traffic) {
        let add = |family: &CounterVec, amount: f64| family.with_label_values(&[cluster]).inc_by(amount);
        let count = |families: &[CounterVec]| families.iter().for_each(|family| add(family, 1.0));
        let time = |family: &HistogramVec, took: std::time::Duration| {
            family.with_label_values(&[cluster]).observe(took.as_secs_f64())
        };
        match traffic {
            Traffic::Reached(took) => {
                count(&self.tcp_connects[..1]);
                time(&self.tcp_time, took);
                self.active.with_label_values(&[cluster]).inc();
            }
            Traffic::Secured(version, expires) => {
                self.handshakes.with_label_values(&[cluster, version]).inc();
                expires.inspect(|at| self.expiry.with_label_values(&[cluster]).set(at.as_second() as f64));
            }
            Traffic::Opened(took) => {
                count(&self.connects[..1]);
                time(&self.connect_time, took);
            }
            Traffic::NotOpened(stage) => {
                count(&self.connects);
                match stage {
                    Stage::Tcp => count(&self.tcp_connects),
                    Stage::Tls => add(&self.handshake_errors, 1.0),
                    Stage::Greeting => {}
                }
            }
            Traffic::Closed => {
                add(&self.disconnects, 1.0);
                self.active.with_label_values(&[cluster]).dec();
            }
            Traffic::Sent(bytes) => add(&self.bytes[0], bytes as f64),
            Traffic::Answered { bytes, took, .. } => {
                count(&self.requests[..1]);
                add(&self.bytes[1], bytes as f64);
                time(&self.request_time, took);
            }
            Traffic::Unanswered => count(&self.requests),
            Traffic::Throttled(pause) => {
                count(&self.throttles[..1]);
                add(&self.throttles[1], pause.as_secs_f64());
            }
        }
    }
}
