//! After a crash, the next owner finds on the target what was copied since the last checkpoint, and repeats none of it.

use std::ops::Range;

use kampa_crds::Reason;
use kampa_relay::offsets::SourceOffset;
use kampa_tests::{Bridge, Cluster, Record, until};
use serde_json::json;

use super::{bridge, bridge_of, numbers, on_both_lanes, texts, with_lane};

/// Copies what the source holds, and then has a relay copy `records` and crash before its checkpoint covers them.
fn crash_after_copying(source: &Cluster, target: &Cluster, bridge: &Bridge, records: Vec<Record>) {
    bridge.copy();
    let size = target.size(&bridge.name) + records.len() as i64;
    let relay = bridge.with(json!({"tuning": {"checkpointInterval": "5m"}})).start();
    // A shard's first checkpoints are stored at once, whatever the interval.
    relay.await_ready();
    source.write(&bridge.name, records);
    target.await_size(&bridge.name, size);
    relay.end("KILL");
    assert!(bridge.checkpoint().unwrap().map.end().target.0 < size, "the checkpoint covers the copies");
}

fn records(range: Range<i64>) -> Vec<Record> {
    numbers(range).collect()
}

#[test]
fn a_crash_repeats_nothing_and_the_offset_map_covers_the_copies_that_were_found() {
    on_both_lanes(|lane| {
        let (source, target, bridge) = with_lane(lane, bridge_of(0..500));
        crash_after_copying(source, target, &bridge, records(500..1000));
        source.write(&bridge.name, numbers(1000..1100));

        let relay = bridge.start();

        bridge.await_checkpoint(1100);
        assert_eq!(target.texts(&bridge.name), texts(0..1100));
        assert_eq!(bridge.checkpoint().unwrap().map.translate(SourceOffset(750)).target.0, 750);
        relay.await_metric("kampa_recognised_records_total", 500.0);
        assert_eq!((relay.metric("kampa_repeated_records_total"), relay.report().status.problems), (None, vec![]));
    });
}

#[test]
fn copies_are_recognised_on_another_lane_in_another_codec_and_between_another_producers_records() {
    let (source, target, bridge) = with_lane("Batch", bridge_of(0..10));
    crash_after_copying(source, target, &bridge, records(10..20));
    // These equal the source's next records, but no relay wrote them.
    source.write(&bridge.name, numbers(20..30));
    target.write(&bridge.name, source.read(&bridge.name).split_off(20));

    bridge.on_lane("Record").with(json!({"target": {"compression": "Zstd"}})).copy();

    assert_eq!(target.texts(&bridge.name), texts((0..30).chain(20..30)));
    assert_eq!(bridge.checkpoint().unwrap().map.translate(SourceOffset(20)).target.0, 30);
}

#[test]
fn nothing_is_skipped_when_the_source_was_compacted_between_two_owners() {
    let (source, target, bridge) = bridge();
    let topic = &bridge.name;
    source.create_topic(topic, 1, &[]);
    target.create_topic(topic, 1, &[]);
    let bridge = bridge.with(json!({"topicSync": {"configs": false}}));
    let keyed = |number: i64| Record { key: Some((number % 20).to_string().into()), ..Record::of(number) };
    source.write(topic, [Record::of(-1)]);
    crash_after_copying(source, target, &bridge, (0..20).map(keyed).collect());
    source.write(topic, (20..30).map(keyed));
    source.compact(topic, |offsets| !offsets.contains(&10));
    let on_source = source.texts(topic);

    bridge.copy();

    // A resume that skipped as many records as it found would lose 20 to 29.
    let expected = [texts(-1..10), on_source[1..].to_vec()].concat();
    assert_eq!(target.texts(topic), expected);
}

#[test]
fn status_and_the_plan_warn_that_a_crash_would_repeat_the_records_of_merged_topics() {
    let (source, _, bridge) = bridge();
    let merged = format!("merged-{}", bridge.name);
    let bridge = bridge.by_pattern().with(json!({"naming": {"rules": [{"pattern": ".*", "to": merged}]}}));
    for suffix in ["a", "b"] {
        source.create_topic(&format!("{}-{suffix}", bridge.name), 1, &[]);
    }

    let (code, plan) = bridge.command("plan");
    let relay = bridge.start();

    assert!(code == 0 && plan.contains("RepeatsPossible"), "{plan}");
    assert!(relay.await_problem(Reason::RepeatsPossible).message.contains("crash"));
    until("Ready", || relay.get("/readyz").0, |code| *code == 200);
}
