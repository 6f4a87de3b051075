//! Each record gets its own offset, and nothing but the records can be read.

use kampa_crds::{
    Reason,
    condition::{CONFIGS_SYNCED, CUTOVER_COMPLETE, OFFSETS_IDENTICAL},
};
use kampa_tests::{Bridge, Cluster, LANES, Record, shared, until};
use serde_json::json;

use super::{assert_identical, assert_identical_for_both_clients, bridge_of, numbers, write_log_with_gaps};

#[test]
fn a_log_start_markers_and_aborted_records_leave_every_record_at_its_offset() {
    let (source, target) = shared();
    for lane in LANES {
        let bridge = Bridge::new(source.address(), target.address()).on_lane(lane);
        let topic = &bridge.name;
        write_log_with_gaps(source, topic);
        let (_, plan) = bridge.command("plan");
        assert!(
            plan.contains(&format!("{topic}: offset 1000 of partition 0 becomes 0")) && plan.contains("Flink"),
            "{plan}"
        );
        let bridge = bridge.with_identical_offsets();
        let (code, plan) = bridge.command("plan");
        assert!(code == 0 && plan.contains(&format!("{topic}: 1,000 offsets of padding, in about 1 second")), "{plan}");

        let relay = bridge.start();

        bridge.await_checkpoint(1051);
        let identical = relay.await_condition(OFFSETS_IDENTICAL, Reason::Identical);
        assert_eq!(identical.message, format!("offsets are identical in {topic}/0 from offset 1000"));
        let (code, verified) = bridge.command("verify");
        assert!(code == 0 && verified.contains("40 records at the source's offsets"), "{verified}");
        assert_eq!(relay.report().status.problems, []);
        if lane == "Batch" {
            assert_identical_for_both_clients(source, target, topic);
        } else {
            assert_identical(source, target, topic);
        }
    }
}

#[test]
fn filtered_records_leave_gaps_and_only_the_selected_topics_keep_their_offsets() {
    let (source, target, bridge) = bridge_of(5..40);
    let [kept, other] = [bridge.name.clone(), format!("{}-other", bridge.name)];
    source.create_topic(&other, 1, &[]);
    source.write(&other, numbers(0..40));
    let spec = json!({"filter": "int(value) % 10 == 7", "offsets": {"topics": {"names": [kept]}}});
    let bridge = bridge.by_pattern().with(spec);

    bridge.copy();

    let offsets =
        |topic| Vec::from_iter(target.read_with_isolation(topic, "read_uncommitted").into_iter().map(|read| read.0));
    assert_eq!((offsets(&kept), offsets(&other)), (vec![7, 17, 27, 37], vec![0, 1, 2, 3]));
    assert_eq!(target.ends(&kept), [40]);
    bridge.verify();
}

#[test]
fn a_compacted_history_ends_at_its_own_offset_and_the_target_is_compacted_again_after_the_padding() {
    let (source, target, bridge) = bridge_of(0..10);
    let topic = &bridge.name;
    for _ in 0..3 {
        source.write(topic, numbers(5..10));
    }
    source.compact(topic, |offsets| offsets.len() == 11);
    source.write(topic, numbers(100..105));

    let relay = bridge.start();

    bridge.await_checkpoint(31);
    let read = target.read_with_isolation(topic, "read_uncommitted");
    // The records at offsets 0 to 4 move up to the next that was left, which is at 20.
    assert_eq!(Vec::from_iter(read.iter().map(|(offset, _)| *offset)), Vec::from_iter(15..31));
    assert_eq!(target.read(topic), source.read(topic));
    assert!(relay.await_condition(OFFSETS_IDENTICAL, Reason::Identical).message.ends_with("from offset 20"));
    let configs = |cluster: &Cluster| {
        let config = cluster.topic_config(topic);
        ["cleanup.policy", "retention.ms"].map(|name| config.get(name).map(String::from))
    };
    until("the source's configs", || configs(target), |found| *found == configs(source));
    relay.await_condition(CONFIGS_SYNCED, Reason::Synced);
    let (code, verified) = bridge.command("verify");
    assert!(code == 0 && verified.contains("5 records of a compacted history at higher offsets"), "{verified}");
}

#[test]
fn padding_shows_its_progress_goes_on_after_a_crash_and_holds_promote_up() {
    let (source, target, bridge) = bridge_of(60_000..60_010);
    let topic = &bridge.name;
    let bridge = bridge.with(json!({"cutover": {"mode": "Promote", "quietPeriod": "0s"}}));
    let relay = bridge.with(json!({"rateLimit": {"recordsPerSecond": 100}})).start();
    until("some padding", || target.size(topic), |size| *size > 0);

    let progress = relay.await_condition(OFFSETS_IDENTICAL, Reason::Padding).message;
    assert!(progress.ends_with("of 60000"), "{progress}");
    let conditions = relay.report().status.conditions;
    assert_ne!(kampa_crds::condition::find(&conditions, CUTOVER_COMPLETE).unwrap().status, "True");
    let relay = bridge.crash_and_restart(relay);

    relay.await_condition(CUTOVER_COMPLETE, Reason::Promoted);
    assert_eq!(assert_identical(source, target, topic).len(), 10);
}

#[test]
fn a_crash_between_markers_and_records_shifts_nothing() {
    let (source, target, bridge) = bridge_of(3..10);
    let topic = &bridge.name;
    let mut relay = bridge.with(json!({"tuning": {"checkpointInterval": "5m"}})).start();
    let writer = source.transactional_writer();
    for round in 1..4 {
        writer.begin(topic, numbers(round * 10..round * 10 + 5)).commit();
        writer.begin(topic, [Record::of("aborted")]).abort();
        target.await_size(topic, 10 + round * 8);
        relay = bridge.with(json!({"tuning": {"checkpointInterval": "5m"}})).crash_and_restart(relay);
    }
    source.write(topic, numbers(50..55));

    target.await_size(topic, 39);
    assert_identical(source, target, topic);
    relay.await_condition(OFFSETS_IDENTICAL, Reason::Identical);
}

#[test]
fn a_crash_shifts_nothing_although_the_target_has_compacted_and_deleted_copies_since_the_checkpoint() {
    let (source, target, bridge) = bridge_of(0..10);
    let topic = &bridge.name;
    let configs = [("cleanup.policy", "compact,delete"), ("segment.ms", "1"), ("min.cleanable.dirty.ratio", "0.0")];
    target.create_topic(topic, 1, &configs);
    let bridge = bridge.with(json!({"topicSync": {"configs": false}}));
    bridge.copy();
    let relay = bridge.with(json!({"tuning": {"checkpointInterval": "5m"}})).start();
    relay.await_ready();
    let writer = source.transactional_writer();
    for (round, values) in (1..).zip([20..30, 25..35, 20..30, 40..50]) {
        writer.begin(topic, numbers(values)).commit();
        target.await_size(topic, 10 + round * 11);
    }
    until("compaction", || target.read(topic).len(), |records| *records == 35);
    relay.end("KILL");
    target.delete_records(topic, 0, 27);
    assert!(bridge.checkpoint().unwrap().position.next.0 < 27);
    source.write(topic, numbers(60..65));

    let relay = bridge.start();

    bridge.await_checkpoint(59);
    relay.await_condition(OFFSETS_IDENTICAL, Reason::Identical);
    let originals = source.read_with_offsets(topic);
    assert_eq!(target.read_with_offsets(topic), originals[originals.len() - 29..]);
    assert_eq!(relay.metric("kampa_repeated_records_total"), None);
}

#[test]
fn a_rollback_keeps_the_offsets_identical() {
    let (source, target, bridge) = bridge_of(80..100);
    let topic = &bridge.name;
    let promote = json!({"cutover": {"mode": "Promote", "quietPeriod": "0s"}});
    source.transactional_writer().begin(topic, numbers(100..105)).commit();
    bridge.with(promote.clone()).copy();
    target.transactional_writer().begin(topic, numbers(200..205)).commit();
    target.write(topic, numbers(205..210));

    let back = bridge.rollback().with(promote);
    back.copy();

    assert_eq!(assert_identical(target, source, topic).len(), 35);
    back.verify();
}
