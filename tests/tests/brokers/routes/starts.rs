//! `spec.startFrom`: where the copy of each partition begins.

use kampa_crds::Reason;
use kampa_tests::{Record, until};
use serde_json::json;

use super::{bridge, expect_refusal, in_partition, numbers, texts};

#[test]
fn latest_is_fixed_at_the_first_start_and_later_topics_and_partitions_are_copied_whole() {
    let (source, target, bridge) = bridge(1, json!({"startFrom": {"type": "Latest"}, "topicSync": {"create": false}}));
    let topic = &bridge.name;
    let later = &format!("{}-later", bridge.name);
    let bridge = bridge.by_pattern();
    source.write(topic, numbers(0..5));
    let relay = bridge.start();
    relay.await_reason(Reason::TargetTopicMissing);
    relay.end("KILL");
    assert!(bridge.checkpoints().is_empty());
    source.add_partitions(topic, 2);
    source.write(topic, numbers(5..8).chain(in_partition(1, numbers(8..10))));

    let relay = bridge.with(json!({"topicSync": {"create": true}})).start();
    until("the rest", || target.texts(topic), |copy| *copy == texts(5..10));
    source.create_topic(later, 1, &[]);
    source.write(later, numbers(0..10));

    until("the later topic", || target.texts(later), |copy| *copy == texts(0..10));
    assert_eq!(relay.report().status.lane.as_deref(), Some("Batch"));
    bridge.verify();
    target.delete_topic(topic);
    until("the same copy again", || target.ends(topic), |ends| *ends == [3, 2]);
}

#[test]
fn a_timestamp_starts_at_the_first_record_from_then_on_or_at_the_end() {
    let (source, target, bridge) =
        bridge(2, json!({"startFrom": {"type": "Timestamp", "timestamp": "2020-01-01T01:00:00+01:00"}}));
    let at =
        |(number, millis): (i64, i64)| Record { timestamp: Some(1_577_836_800_000 + millis), ..Record::of(number) };
    source.set_config(&bridge.name, "retention.ms", "-1");
    source.write(
        &bridge.name,
        [(0, -1), (1, 0), (2, -5), (3, 7)].map(at).into_iter().chain(in_partition(1, [at((4, -1))])),
    );

    bridge.copy();
    source.write(&bridge.name, in_partition(1, [at((5, -1))]));
    bridge.copy();

    assert_eq!(target.texts(&bridge.name), texts([1, 2, 3, 5]));
}

#[test]
fn offsets_and_a_group_place_their_partitions_and_the_fallback_the_others() {
    let offsets = json!([{"partition": 1, "offset": 7}]);
    for (from, expected) in [
        (json!({"type": "Offsets", "offsets": offsets, "fallback": "Latest"}), [0, 3, 0]),
        (json!({"type": "Group"}), [6, 10, 10]),
        (json!({"type": "Group", "fallback": "Offsets", "offsets": offsets}), [6, 3, 10]),
    ] {
        let (source, target, bridge) = bridge(3, json!({"startFrom": from}));
        let topic = &bridge.name;
        source.write(topic, (0..3).flat_map(|partition| in_partition(partition, numbers(0..10))));
        source.commit(topic, topic, 0, 4);
        bridge.with(json!({"startFrom": {"group": (from["type"] == "Group").then_some(topic)}})).copy();
        assert_eq!(target.ends(topic), expected);
    }
}

#[test]
fn an_offset_outside_the_log_is_refused_without_storing_a_start_and_what_a_group_has_lost_is_reported() {
    let (source, _, bridge) = bridge(1, json!({"startFrom": {"type": "Offsets", "offsets": [{"offset": 11}]}}));
    let topic = &bridge.name;
    source.write(topic, numbers(0..10));
    source.commit(topic, topic, 0, 2);
    source.delete_records(topic, 0, 5);

    assert!(expect_refusal(&bridge, "InvalidSpec").contains("offsets from 5 to 10"));

    let by_group = bridge.with(json!({"startFrom": {"type": "Group", "group": topic, "offsets": null}}));
    assert!(expect_refusal(&by_group, "SourceRecordsDeleted").contains("2-4"));
}
