//! Counts the traffic of the connections that carry records, transactions and groups. It only updates metrics.

use kampa_kafka::wire::{ConnectStage, Traffic};

use super::families::BrokerFamilies;
use crate::model::side::Side;

const PRODUCE_API_KEY: i16 = 0;
const FETCH_API_KEY: i16 = 1;

/// The callback for a bridge's connections to one side. The series are looked up here once, and not for each request.
pub fn observer(families: &BrokerFamilies, bridge: &str, side: Side) -> impl Fn(Traffic) + Send + Sync + use<> {
    // The request that carries records on this side has a histogram of its own.
    let (records_api_key, records_request) = match side {
        Side::Source => (FETCH_API_KEY, "fetch"),
        Side::Target => (PRODUCE_API_KEY, "produce"),
    };
    let side = side.to_string();
    let labels = [bridge, &side];
    let labels_with = |last| [bridge, &side, last];
    let connections = families.connections.with_label_values(&labels);
    let opened = families.opened.with_label_values(&labels);
    let throttled = families.throttled.with_label_values(&labels);
    let tcp_failures = families.failures.with_label_values(&labels_with("tcp"));
    let tls_failures = families.failures.with_label_values(&labels_with("tls"));
    let handshake_failures = families.failures.with_label_values(&labels_with("greeting"));
    let request_failures = families.failures.with_label_values(&labels_with("request"));
    let bytes_sent = families.bytes.with_label_values(&labels_with("sent"));
    let bytes_received = families.bytes.with_label_values(&labels_with("received"));
    let records_latency = families.requests.with_label_values(&labels_with(records_request));
    let other_latency = families.requests.with_label_values(&labels_with("other"));
    move |traffic| match traffic {
        Traffic::Reached(_) => connections.inc(),
        Traffic::Closed => connections.dec(),
        Traffic::Secured(..) => {}
        Traffic::Opened(_) => opened.inc(),
        Traffic::NotOpened(ConnectStage::Tcp) => tcp_failures.inc(),
        Traffic::NotOpened(ConnectStage::Tls) => tls_failures.inc(),
        Traffic::NotOpened(ConnectStage::Greeting) => handshake_failures.inc(),
        Traffic::Unanswered => request_failures.inc(),
        Traffic::Sent(bytes) => bytes_sent.inc_by(bytes as f64),
        Traffic::Answered { api, bytes, took } => {
            bytes_received.inc_by(bytes as f64);
            let latency = if api == records_api_key { &records_latency } else { &other_latency };
            latency.observe(took.as_secs_f64());
        }
        Traffic::Throttled(pause) => throttled.inc_by(pause.as_secs_f64()),
    }
}
