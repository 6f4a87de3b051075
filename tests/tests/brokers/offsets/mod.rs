//! `offsets.mode: Identical` against real brokers. `security::rights` has the tests of its rights.

mod copies;
mod mismatches;
mod streams;

use std::ops::Range;

use kampa_tests::{Bridge, Client, Cluster, Record, shared};

/// The shared clusters, and a new bridge with identical offsets. Its source topic has one partition, with these numbers at
/// their own offsets.
fn bridge_of(offsets: Range<i64>) -> (&'static Cluster, &'static Cluster, Bridge) {
    let (source, target) = shared();
    let bridge = Bridge::new(source.address(), target.address()).with_identical_offsets();
    source.create_topic(&bridge.name, 1, &[]);
    source.write(&bridge.name, numbers(0..offsets.end));
    source.delete_records(&bridge.name, 0, offsets.start);
    (source, target, bridge)
}

fn numbers(range: Range<i64>) -> impl Iterator<Item = Record> {
    range.map(Record::of)
}

/// Fills a new topic with a log that starts at 1,000, and has committed and aborted transactions between other records. It
/// ends with a marker.
pub fn write_log_with_gaps(source: &Client, topic: &str) {
    source.create_topic(topic, 1, &[]);
    source.write(topic, numbers(0..1010));
    source.delete_records(topic, 0, 1000);
    let writer = source.transactional_writer();
    writer.begin(topic, numbers(1010..1020)).commit();
    writer.begin(topic, numbers(-7..0)).abort();
    writer.begin(topic, numbers(1020..1021)).commit();
    source.write(topic, numbers(1021..1030));
    writer.begin(topic, numbers(1030..1040)).commit();
    source.await_size(topic, 1051);
}

/// Fails unless librdkafka, at either isolation level, reads from the target exactly the source's committed records, at their
/// offsets. Returns those offsets and values.
#[track_caller]
pub fn assert_identical(source: &Client, target: &Client, topic: &str) -> Vec<(i64, String)> {
    let expected = source.read_with_offsets(topic);
    for isolation in ["read_committed", "read_uncommitted"] {
        assert_eq!(target.read_with_isolation(topic, isolation), expected, "{isolation}");
    }
    assert_eq!(target.ends(topic), source.ends(topic));
    expected.into_iter().map(|(offset, record)| (offset, record.text())).collect()
}

/// The same, and with Java's consumer as well.
#[track_caller]
pub fn assert_identical_for_both_clients(source: &Client, target: &Client, topic: &str) {
    let expected = assert_identical(source, target, topic);
    for isolation in ["read_committed", "read_uncommitted"] {
        assert_eq!(target.read_offsets_with_java(topic, isolation, expected.len()), expected, "{isolation}");
    }
}
