//! What is particular to the batch lane, and the two lanes side by side.

mod choice;
mod differential;
mod faults;
mod forwarding;
mod rules;
mod sessions;
mod versions;

use kampa_tests::{Bridge, Cluster, LANES, Record, shared};

/// The shared clusters, and a bridge between them with an empty source topic of one partition.
fn bridge() -> (&'static Cluster, &'static Cluster, Bridge) {
    let (source, target) = shared();
    let bridge = Bridge::new(source.address(), target.address());
    source.create_topic(&bridge.name, 1, &[]);
    (source, target, bridge)
}

fn numbers(range: std::ops::Range<i64>) -> impl Iterator<Item = Record> {
    range.map(Record::of)
}
