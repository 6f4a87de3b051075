//! `kampa run` against real brokers. These are one binary, so that they can share two clusters.

mod acls;
mod commands;
mod configs;
mod copy;
mod cutover;
mod dead_letters;
mod exactly_once;
mod groups;
mod losses;
mod overview;
mod ownership;
mod refusals;
mod state;
mod status;
mod topics;

use kampa_tests::{Bridge, Cluster, Record, shared};

/// The shared clusters, and a new bridge between them whose topic does not exist yet.
fn bridge() -> (&'static Cluster, &'static Cluster, Bridge) {
    let (source, target) = shared();
    (source, target, Bridge::new(source.address(), target.address()))
}

/// The same, with these numbers in a source topic of one partition.
fn bridge_of(range: std::ops::Range<i64>) -> (&'static Cluster, &'static Cluster, Bridge) {
    let (source, target, bridge) = bridge();
    source.create_topic(&bridge.name, 1, &[]);
    source.write(&bridge.name, numbers(range));
    (source, target, bridge)
}

fn numbers(range: std::ops::Range<i64>) -> impl Iterator<Item = Record> {
    range.map(Record::of)
}

fn texts(numbers: impl IntoIterator<Item = i64>) -> Vec<String> {
    numbers.into_iter().map(|number| number.to_string()).collect()
}

/// The same bridge, with every group whose name starts with the bridge's.
fn with_groups(bridge: &Bridge) -> Bridge {
    bridge.with(serde_json::json!({"groups": {"patterns": [format!("{}.*", bridge.name)], "interval": "300ms"}}))
}
