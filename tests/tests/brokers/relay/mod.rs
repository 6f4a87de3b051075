//! `kampa run` against real brokers.

mod acls;
mod commands;
mod configs;
mod connections;
mod copy;
mod cutover;
mod dead_letters;
mod disconnects;
mod exactly_once;
mod foreign_writes;
mod group_sync;
mod group_types;
mod groups;
mod losses;
mod messages;
mod overview;
mod ownership;
mod process;
mod refusals;
mod resume;
mod state;
mod status;
mod target_capacity;
mod topics;

use kampa_tests::{Bridge, Cluster, LANES, Record, ScriptedCluster, shared};

/// The source, the target, and a bridge between them.
type Fixture = (&'static Cluster, &'static Cluster, Bridge);

/// The shared clusters, and a new bridge between them whose topic does not exist yet.
fn bridge() -> Fixture {
    let (source, target) = shared();
    (source, target, Bridge::new(source.address(), target.address()))
}

/// Like [`bridge`], with these numbers in a source topic of one partition.
fn bridge_of(range: std::ops::Range<i64>) -> Fixture {
    let (source, target, bridge) = bridge();
    source.create_topic(&bridge.name, 1, &[]);
    source.write(&bridge.name, numbers(range));
    (source, target, bridge)
}

/// A bridge to the shared target from a scripted source of this many brokers, whose topic has the numbers 0 to 9.
fn scripted(brokers: i32) -> (ScriptedCluster, &'static Cluster, Bridge) {
    scripted_with_configs(brokers, &[])
}

fn scripted_with_configs(brokers: i32, configs: &[(&str, &str)]) -> (ScriptedCluster, &'static Cluster, Bridge) {
    let source = ScriptedCluster::start(brokers);
    let target = shared().1;
    let bridge = Bridge::new(source.address(), target.address());
    source.script().create_topic(&bridge.name, 1, configs);
    source.script().partition(&bridge.name, 0).append(0..10);
    (source, target, bridge)
}

/// Runs a test on each lane. The lanes differ in whether the engine forwards a batch or encodes its records again, and
/// in their default linger. So this is for tests of a copy's fields, codec, size and offsets, and of when it is sent.
fn on_both_lanes(test: impl Fn(&str)) {
    for lane in LANES {
        println!("on the {lane} lane");
        test(lane);
    }
}

/// The same clusters, with the bridge on one lane.
fn with_lane(lane: &str, (source, target, bridge): Fixture) -> Fixture {
    (source, target, bridge.on_lane(lane))
}

/// Records of partition 0 whose key and value are these numbers.
fn numbers(range: std::ops::Range<i64>) -> impl Iterator<Item = Record> {
    range.map(Record::of)
}

/// The values of such records, as `Client::texts` returns them.
fn texts(numbers: impl IntoIterator<Item = i64>) -> Vec<String> {
    numbers.into_iter().map(|number| number.to_string()).collect()
}

/// The same bridge, with every group whose name starts with the bridge's.
fn with_groups(bridge: &Bridge) -> Bridge {
    bridge.with(serde_json::json!({"groups": {"patterns": [format!("{}.*", bridge.name)], "interval": "300ms"}}))
}

/// The same bridge, with a Promote cutover and a short quiet period.
fn promoting(bridge: &Bridge) -> Bridge {
    bridge.with(serde_json::json!({"cutover": {"mode": "Promote", "quietPeriod": "1s"}}))
}
