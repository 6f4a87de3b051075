//! Bridges that rename, repartition, filter and reshape, against real brokers.

mod filters;
mod headers;
mod naming;
mod partitioning;
mod plugins;
mod rates;
mod schemas;
mod starts;

use kampa_tests::{Bridge, Cluster, Record, shared};
use serde_json::{Value, json};

const DELIVERIES: [&str; 2] = ["AtLeastOnce", "ExactlyOnce"];

/// The shared clusters, and a bridge between them with `changes` to its spec, whose topic is empty.
fn bridge(partitions: i32, changes: Value) -> (&'static Cluster, &'static Cluster, Bridge) {
    let (source, target) = shared();
    let bridge =
        Bridge::new(source.address(), target.address()).with(json!({"tuning": {"checkpointInterval": "200ms"}}));
    source.create_topic(&bridge.name, partitions, &[]);
    (source, target, bridge.with(changes))
}

fn numbers(range: std::ops::Range<i64>) -> impl Iterator<Item = Record> {
    range.map(Record::of)
}

/// The same records, for another partition. With -1, the producer's partitioner chooses.
fn in_partition(partition: i32, records: impl IntoIterator<Item = Record>) -> impl Iterator<Item = Record> {
    records.into_iter().map(move |record| Record { partition, ..record })
}

fn texts(numbers: impl IntoIterator<Item = i64>) -> Vec<String> {
    numbers.into_iter().map(|number| number.to_string()).collect()
}

/// The same bridge, with the group of its own name.
fn with_group(bridge: &Bridge) -> Bridge {
    bridge.with(json!({"groups": {"names": [bridge.name], "interval": "300ms"}}))
}

/// Runs the bridge once, and expects it to exit with 1 for this reason. Returns its output.
#[track_caller]
fn expect_refusal(bridge: &Bridge, reason: &str) -> String {
    let (code, output) = bridge.run_once();
    assert!(code == Some(1) && output.contains(reason), "{code:?}: {output}");
    output
}
