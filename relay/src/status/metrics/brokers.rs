//! The metrics of the connections that carry records, transactions and groups.

use kampa_kafka::wire::{Stage, Traffic};
use prometheus::{CounterVec, GaugeVec, HistogramOpts, HistogramVec, Opts, Registry};

use super::register;

const SIDE: &[&str] = &["bridge", "side"];
const PRODUCE: i16 = 0;
const FETCH: i16 = 1;

pub struct Families {
    connections: GaugeVec,
    opened: CounterVec,
    failures: CounterVec,
    requests: HistogramVec,
    bytes: CounterVec,
    throttled: CounterVec,
}

impl Families {
    pub fn new(registry: &Registry) -> Self {
        let counter = |name, help, more: &[&str]| {
            register(registry, CounterVec::new(Opts::new(name, help), &[SIDE, more].concat()))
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

    pub fn observer(&self, bridge: &str, side: &str) -> impl Fn(Traffic) + Send + Sync + use<> {
        let (labels, with) = ([bridge, side], |more| [bridge, side, more]);
        let connections = self.connections.with_label_values(&labels);
        let [opened, throttled] = [&self.opened, &self.throttled].map(|family| family.with_label_values(&labels));
        let [tcp, tls, greeting, request] =
            ["tcp", "tls", "greeting", "request"].map(|stage| self.failures.with_label_values(&with(stage)));
        let [sent, received] = ["sent", "received"].map(|direction| self.bytes.with_label_values(&with(direction)));
        let main = if side == "source" { (FETCH, "fetch") } else { (PRODUCE, "produce") };
        let [of_records, others] = [main.1, "other"].map(|request| self.requests.with_label_values(&with(request)));
        move |traffic| match traffic {
            Traffic::Reached(_) => connections.inc(),
            Traffic::Closed => connections.dec(),
            Traffic::Secured(..) => {}
            Traffic::Opened(_) => opened.inc(),
            Traffic::NotOpened(Stage::Tcp) => tcp.inc(),
            Traffic::NotOpened(Stage::Tls) => tls.inc(),
            Traffic::NotOpened(Stage::Greeting) => greeting.inc(),
            Traffic::Unanswered => request.inc(),
            Traffic::Sent(bytes) => sent.inc_by(bytes as f64),
            Traffic::Answered { api, bytes, took } => {
                received.inc_by(bytes as f64);
                if api == main.0 { &of_records } else { &others }.observe(took.as_secs_f64());
            }
            Traffic::Throttled(pause) => throttled.inc_by(pause.as_secs_f64()),
        }
    }
}
