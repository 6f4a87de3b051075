//! Records that are deleted, truncated or compacted away on either side are reported, and harmless gaps are not.

use std::fs;

use kampa_crds::{
    Reason,
    condition::{self, DATA_LOST, Phase},
};
use kampa_relay::offsets::SourceOffset;
use kampa_tests::{Audit, Bridge, Cluster, Load, Record, Relay, shared, until};
use serde_json::json;

use super::{bridge, bridge_of, numbers, on_both_lanes, texts, with_lane};

fn continuing_after_source_loss(bridge: &Bridge) -> Bridge {
    bridge.with(json!({"onError": {"sourceLoss": "Continue"}}))
}

fn data_lost(relay: &Relay) -> bool {
    condition::is_true(&relay.report().status.conditions, DATA_LOST)
}

#[test]
fn records_deleted_before_they_were_copied_hold_the_partition_or_are_skipped_and_are_reported_either_way() {
    on_both_lanes(|lane| {
        let (source, target, bridge) = with_lane(lane, bridge_of(0..100));
        bridge.copy();
        source.write(&bridge.name, numbers(100..200));
        source.delete_records(&bridge.name, 0, 150);

        let relay = bridge.start();
        let health = relay.await_reason(Reason::SourceRecordsDeleted);
        assert!(
            health.phase == Phase::Stalled && health.message.contains("100-149") && data_lost(&relay),
            "{health:?}"
        );
        assert_eq!(relay.metric("kampa_lost_records_total"), Some(50.0));
        relay.stop();
        assert_eq!(bridge.run_once().0, Some(1));
        assert_eq!(target.size(&bridge.name), 100);

        continuing_after_source_loss(&bridge).copy();
        assert_eq!(target.texts(&bridge.name), texts((0..100).chain(150..200)));

        let relay = bridge.start();
        relay.await_ready();
        assert!(relay.await_problem(Reason::SourceRecordsDeleted).message.contains("100-149") && data_lost(&relay));
    });
}

#[test]
fn retention_that_overtakes_a_running_relay_is_noticed() {
    let (source, _, bridge) = bridge_of(0..10);
    let link = source.link();
    let relay = bridge.between(link.address(), shared().1.address()).start();
    relay.await_metric("kampa_records_total", 10.0);

    link.cut();
    source.write(&bridge.name, numbers(10..30));
    source.delete_records(&bridge.name, 0, 20);
    link.heal();

    assert!(relay.await_reason(Reason::SourceRecordsDeleted).message.contains("10-19"));
}

#[test]
fn gaps_from_compaction_and_markers_are_not_reported_as_a_loss() {
    on_both_lanes(|lane| {
        let (source, target, bridge) = with_lane(lane, bridge());
        let topic = &bridge.name;
        let quick_compaction =
            [("cleanup.policy", "compact"), ("segment.ms", "100"), ("min.cleanable.dirty.ratio", "0.01")];
        source.create_topic(topic, 1, &quick_compaction);
        target.create_topic(topic, 1, &[]);
        let writer = source.transactional_writer();
        writer.begin(topic, numbers(0..5)).commit();
        bridge.copy();
        writer.begin(topic, numbers(0..50)).commit();
        let overwrite = || {
            writer.begin(topic, numbers(0..50)).commit();
            source.read_with_offsets(topic)[0].0
        };
        until("compaction past the checkpoint", overwrite, |first| *first > 50);

        let relay = bridge.start();
        relay.await_ready();
        bridge.await_checkpoints("the copy", |all| {
            all.values().any(|checkpoint| checkpoint.position.next.0 == source.size(topic))
        });

        assert!(!data_lost(&relay));
        assert!(relay.report().status.problems.iter().all(|problem| problem.reason == "ConfigDiffers"));
        let map = bridge.checkpoint().unwrap().map;
        let copies = target.read(topic);
        for (offset, record) in source.read_with_offsets(topic) {
            assert_eq!(copies[map.translate(SourceOffset(offset)).target.0 as usize], record);
        }
    });
}

#[test]
fn a_recreated_source_is_noticed_though_the_old_offset_is_valid_again() {
    let (source, target, bridge) = bridge_of(0..100);
    bridge.copy();
    source.delete_topic(&bridge.name);
    source.create_topic(&bridge.name, 1, &[]);
    source.write(&bridge.name, numbers(1000..1150));

    let (code, output) = bridge.run_once();
    assert!(code == Some(1) && output.contains("SourceTopicRecreated"), "{output}");
    assert_eq!(target.size(&bridge.name), 100);

    continuing_after_source_loss(&bridge).copy();
    assert_eq!(target.texts(&bridge.name), texts((0..100).chain(1000..1150)));
    assert_eq!(bridge.checkpoint().unwrap().map.translate(SourceOffset(10)).target.0, 110);
}

#[test]
fn a_source_recreated_under_a_running_relay_is_copied_whole() {
    let (source, target, bridge) = bridge_of(0..100);
    let relay = continuing_after_source_loss(&bridge).start();
    relay.await_metric("kampa_records_total", 100.0);

    source.delete_topic(&bridge.name);
    source.create_topic(&bridge.name, 1, &[]);
    source.write(&bridge.name, numbers(1000..1150));

    relay.await_problem(Reason::SourceTopicRecreated);
    until("the new topic's records", || target.texts(&bridge.name), |copy| copy.ends_with(&texts(1000..1150)));
}

#[test]
fn a_source_topic_deleted_with_records_uncopied_is_a_loss() {
    let (source, target, bridge) = bridge_of(0..5);
    target.create_topic(&bridge.name, 1, &[("cleanup.policy", "compact")]);
    source.write(&bridge.name, [Record { key: None, ..Record::of("no key") }, Record::of("last")]);
    let relay = bridge.by_pattern().start();
    relay.await_reason(Reason::RecordRefused);

    source.delete_topic(&bridge.name);

    assert!(relay.await_problem(Reason::SourceTopicDeleted).message.contains("5-6") && data_lost(&relay));
}

#[test]
fn a_source_topic_deleted_while_no_relay_ran_is_a_loss_and_one_seen_to_be_copied_whole_is_not() {
    let (source, _, bridge) = bridge_of(0..5);
    let watched = format!("{}-a", bridge.name);
    let unwatched = format!("{}-b", bridge.name);
    let bridge = bridge.by_pattern();
    for topic in [&watched, &unwatched] {
        source.create_topic(topic, 1, &[]);
    }
    let relay = bridge.start();
    relay.await_ready();
    source.delete_topic(&watched);
    bridge.await_checkpoints("the deletion to be noted", |all| {
        all.values().filter(|checkpoint| checkpoint.gone.is_some()).count() == 1
    });
    relay.stop();
    source.delete_topic(&unwatched);

    let relay = bridge.start();

    relay.await_ready();
    assert_eq!(relay.await_problem(Reason::SourceTopicDeleted).topic, Some(unwatched));
    assert_eq!(relay.report().status.problems.len(), 1);
}

#[test]
fn records_deleted_while_the_target_topic_was_awaited_are_a_loss() {
    let (source, target, bridge) = bridge_of(0..100);
    let relay = bridge.with(json!({"topicSync": {"create": false}})).start();
    relay.await_metric("kampa_lag_records", 100.0);
    source.delete_records(&bridge.name, 0, 70);
    target.create_topic(&bridge.name, 1, &[]);
    assert!(relay.await_reason(Reason::SourceRecordsDeleted).message.contains("0-69"));
}

#[test]
fn until_caught_up_fails_if_a_topic_is_deleted_before_it_is_copied() {
    let (source, target, bridge) = bridge_of(0..1);
    let deleted = format!("{}-doomed", bridge.name);
    let link = target.link();
    source.create_topic(&deleted, 1, &[]);
    source.write(&deleted, (0..3000).map(|_| Record::of_size(500)));
    target.create_topic(&deleted, 1, &[("max.message.bytes", "1000")]);
    link.delay(20);
    let slow = bridge.by_pattern().between(source.address(), link.address());
    let mut once = slow.start_with(&["--until-caught-up"]);
    target.await_size(&deleted, 10);

    source.delete_topic(&deleted);

    assert_eq!(once.process.wait().code(), Some(1));
    assert!(once.process.log().contains("left the source before all of it was copied"));
}

#[test]
fn a_target_topic_deleted_under_load_is_filled_again_whole() {
    let (source, target, bridge) = bridge();
    let load = Load::start(source, &bridge.name, 3);
    let _relay = bridge.start();
    load.await_flow(target);

    target.delete_topic(&bridge.name);

    load.await_flow(target);
    assert_eq!(load.finish(target), Audit::default());
}

#[test]
fn a_recreated_target_holds_if_it_has_records_and_is_filled_again_if_not() {
    let (_, target, bridge) = bridge_of(0..10);
    bridge.copy();
    target.delete_topic(&bridge.name);
    target.create_topic(&bridge.name, 1, &[]);
    target.write(&bridge.name, numbers(500..520));
    let relay = bridge.with_short_timers().start();
    relay.await_reason(Reason::TargetTopicRecreated);

    for _ in 0..2 {
        target.delete_topic(&bridge.name);
        target.await_size(&bridge.name, 10);
        relay.await_ready();
        assert_eq!(target.texts(&bridge.name), texts(0..10));
    }
}

#[test]
fn a_log_that_was_truncated_and_has_grown_again_is_noticed_on_either_side() {
    let faulty = Cluster::start("").unwrap();
    let (source, target) = shared();
    let outward = Bridge::new(faulty.address(), target.address());
    let inward = Bridge::new(source.address(), faulty.address());
    faulty.create_topic(&outward.name, 1, &[]);
    source.create_topic(&inward.name, 1, &[]);
    let write_and_copy = |range: std::ops::Range<i64>| {
        faulty.write(&outward.name, numbers(range.clone()));
        source.write(&inward.name, numbers(range));
        outward.copy();
        inward.copy();
        [&outward.name, &inward.name]
            .map(|topic| faulty.segment(1, topic))
            .map(|file| (fs::metadata(&file).unwrap().len(), file))
    };
    let at_95 = write_and_copy(0..95);
    write_and_copy(95..100);

    // While the broker is down, cut the last five records off both segment files, as a crash without fsync can.
    faulty.restart(1, "KILL", || {
        for (length, file) in &at_95 {
            fs::File::options().write(true).open(file).unwrap().set_len(*length).unwrap();
        }
    });
    faulty.write(&outward.name, numbers(200..210));

    let (code, output) = outward.run_once();
    assert!(code == Some(1) && output.contains("SourceTruncated") && output.contains("95-99"), "{output}");
    continuing_after_source_loss(&outward).copy();
    assert_eq!(target.texts(&outward.name), texts((0..100).chain(200..210)));

    let (code, output) = inward.run_once();
    assert!(code == Some(1) && output.contains("TargetTruncated") && output.contains("95-99"), "{output}");
}

#[test]
fn an_outage_that_outlasts_a_tombstone_is_warned_of_and_one_in_which_nothing_was_written_is_not() {
    let (source, target, bridge) = bridge();
    let topic = &bridge.name;
    let quick_compaction = [
        ("cleanup.policy", "compact"),
        ("segment.ms", "100"),
        ("min.cleanable.dirty.ratio", "0.01"),
        ("delete.retention.ms", "500"),
    ];
    source.create_topic(topic, 1, &quick_compaction);
    source.write(topic, [Record::of("doomed")]);
    bridge.copy();
    let relay = bridge.start();
    relay.await_ready();
    assert_eq!(relay.report().status.problems, []);
    relay.stop();

    source.write(topic, [Record { value: None, ..Record::of("doomed") }]);
    let roll = || {
        source.write(topic, [Record::of("other")]);
        source.read(topic)
    };
    until("the tombstone to be removed", roll, |records| records.iter().all(|record| record.text() == "other"));
    let relay = bridge.start();

    let message = relay.await_problem(Reason::TombstonesMissed).message;
    assert!(message.contains("delete.retention.ms") && message.contains("stale keys"), "{message}");
    relay.await_ready();
    assert_eq!(target.texts(topic)[0], "doomed");
}
