//! Older Kafka releases in ZooKeeper mode, and logs in the message formats v0 and v1.

use std::sync::LazyLock;

use kampa_crds::{Reason, condition::CUTOVER_COMPLETE};
use kampa_tests::{Audit, Bridge, Cluster, Kind, Load, Record, shared};
use serde_json::json;

use super::{LANES, numbers};
use crate::offsets::{assert_identical, assert_identical_for_both_clients, write_log_with_gaps};

static KAFKA_3_6: LazyLock<Cluster> = LazyLock::new(|| Cluster::start_as(Kind::KAFKA_3_6, "").unwrap());
static KAFKA_2_1: LazyLock<Cluster> = LazyLock::new(|| Cluster::start_as(Kind::KAFKA_2_1, "").unwrap());

/// Copies a topic and its group from `old` to the newest Kafka, cuts over, writes more there, and rolls back. Returns
/// the lane that status named for the first bridge, and the reason that it gave.
fn migrate_and_roll_back(old: &Cluster, lane: &str) -> (String, String) {
    let new = shared().1;
    let bridge = Bridge::new(old.address(), new.address()).on_lane(lane);
    let bridge = bridge.with(json!({"groups": {"names": [bridge.name], "interval": "300ms"}}));
    let topic = &bridge.name;
    let group = &bridge.name;
    let promote = json!({"cutover": {"mode": "Promote", "quietPeriod": "1s"}});
    old.create_topic(topic, 1, &[]);
    old.writer(&[("compression.type", "lz4")]).write(topic, numbers(0..500));
    let writer = old.transactional_writer();
    writer.begin(topic, numbers(-5..0)).abort();
    writer.begin(topic, numbers(500..600)).commit();
    old.commit(group, topic, 0, 556);

    let relay = bridge.with(promote.clone()).start();
    relay.await_condition(CUTOVER_COMPLETE, Reason::Promoted);
    let status = relay.report().status;
    relay.stop();
    assert_eq!(new.next_of(group, topic, 0), "550");
    bridge.verify();

    new.writer(&[("compression.type", "zstd")]).write(topic, numbers(600..700));
    new.commit(group, topic, 0, 650);
    // Before Kafka 2.4 (KIP-464), CreateTopics cannot ask for the default replication factor.
    bridge.rollback().with(promote).with(json!({"topicSync": {"replicationFactor": 1}})).copy();
    assert_eq!(old.read(topic), new.read(topic));
    assert_eq!((old.texts(topic).len(), old.next_of(group, topic, 0)), (700, "650".into()));
    (status.lane.unwrap(), status.lane_reason.unwrap())
}

#[test]
fn a_migration_from_kafka_3_6_and_back_works_on_both_lanes() {
    for lane in LANES {
        assert_eq!(migrate_and_roll_back(&KAFKA_3_6, lane).0, lane);
    }
}

#[test]
fn offsets_stay_identical_to_and_from_kafka_3_6_and_a_crash_repeats_nothing_there() {
    let (old, new) = (&*KAFKA_3_6, shared().1);
    let to_new = Bridge::new(old.address(), new.address()).with_identical_offsets();
    write_log_with_gaps(old, &to_new.name);
    to_new.copy();
    assert_identical(old, new, &to_new.name);

    let to_old = Bridge::new(new.address(), old.address()).with_identical_offsets();
    let topic = &to_old.name;
    write_log_with_gaps(new, topic);
    let relay = to_old.with(json!({"tuning": {"checkpointInterval": "5m"}})).start();
    old.await_size(topic, 1051);
    let relay = to_old.crash_and_restart(relay);
    new.write(topic, numbers(0..10));

    to_old.await_checkpoint(1061);
    assert!(relay.metric("kampa_recognised_records_total") > Some(0.0));
    assert_identical_for_both_clients(new, old, topic);
}

#[test]
fn kafka_2_3_has_all_that_the_batch_lane_needs_and_a_log_in_an_old_format_gets_the_record_lane() {
    let old = Cluster::start_as(Kind::KAFKA_2_3, "").unwrap();
    let new = shared().1;
    assert_eq!(migrate_and_roll_back(&old, "Batch").0, "Batch");

    // Kafka 2.3 answers CORRUPT_MESSAGE, and not INVALID_RECORD, if a record for a compacted topic has no key.
    let bridge = Bridge::new(new.address(), old.address()).on_lane("Batch");
    new.create_topic(&bridge.name, 1, &[]);
    old.create_topic(&bridge.name, 1, &[("cleanup.policy", "compact")]);
    new.write(&bridge.name, [Record::of(0), Record { key: None, ..Record::of(1) }, Record::of(2)]);
    bridge.with(json!({"onError": {"refusedRecord": "Skip"}, "topicSync": {"replicationFactor": 1}})).copy();
    assert_eq!(old.texts(&bridge.name), ["0", "2"]);

    for (format, version) in [("0.9.0", "v0"), ("0.10.2", "v1")] {
        let bridge = Bridge::new(old.address(), new.address()).by_pattern();
        let new_format = bridge.name.clone();
        let old_format = format!("{}-ancient", bridge.name);
        old.create_topic(&new_format, 1, &[]);
        old.create_topic(&old_format, 1, &[("message.format.version", format)]);
        old.write(&new_format, numbers(0..100));
        for (part, codec) in (0..).zip(["gzip", "none", "lz4", "snappy"]) {
            old.writer(&[("compression.type", codec)]).write(&old_format, numbers(25 * part..25 * part + 25));
        }

        let batch_only = bridge.on_lane("Batch").start();
        assert_eq!(batch_only.await_problem(Reason::LaneUnavailable).topic.as_ref(), Some(&old_format));
        batch_only.stop();
        let relay = bridge.start();
        new.await_size(&old_format, 100);
        old.write(&new_format, numbers(100..110));
        new.await_size(&new_format, 110);

        let status = relay.report().status;
        assert_eq!(status.lane.as_deref(), Some("Record"));
        assert!(status.lane_reason.as_ref().unwrap().contains(version), "{status:?}");
        assert_eq!((new.read(&old_format), new.read(&new_format)), (old.read(&old_format), old.read(&new_format)));
    }
}

#[test]
fn kafka_2_1_gets_the_record_lane_with_the_reason() {
    let (lane, reason) = migrate_and_roll_back(&KAFKA_2_1, "Auto");
    assert!(lane == "Record" && reason.contains("Kafka 2.3"), "{reason}");
}

#[test]
fn a_target_as_old_as_kafka_2_1_takes_records_exactly_once() {
    let source = shared().0;
    let old = &*KAFKA_2_1;
    let bridge = Bridge::new(source.address(), old.address());
    let bridge = bridge.with(json!({"delivery": "ExactlyOnce", "topicSync": {"replicationFactor": 1}}));
    let load = Load::start(source, &bridge.name, 2);
    let relay = bridge.start();
    load.await_flow(old);
    relay.end("KILL");
    let _relay = bridge.start();
    assert_eq!(load.finish(old), Audit::default());
}
