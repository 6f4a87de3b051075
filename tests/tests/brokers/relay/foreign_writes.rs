//! Records on the target that no owner has checkpointed: another producer's, and those of a relay that crashed.

use kampa_crds::{
    Reason,
    condition::{CUTOVER_COMPLETE, DATA_LOST, GROUPS_SYNCED},
};
use serde_json::{Value, json};

use super::{bridge_of, numbers, promoting, with_groups};

#[test]
fn a_producer_that_moved_too_early_is_reported_and_promote_waits_while_a_group_would_skip_its_records() {
    for delivery in ["AtLeastOnce", "ExactlyOnce"] {
        let (source, target, bridge) = bridge_of(0..10);
        let topic = &bridge.name;
        let group = &bridge.name;
        let bridge = with_groups(&bridge).with(json!({"delivery": delivery}));
        source.commit(group, topic, 0, 5);
        let relay = bridge.start();
        bridge.await_checkpoint(10);
        // With transactions, a commit marker follows the ten copies.
        let first = if delivery == "AtLeastOnce" { 10 } else { 11 };
        target.await_size(topic, first);
        let offsets = format!("offsets {first}-{}", first + 4);

        target.write(topic, numbers(100..105));
        assert!(relay.await_problem(Reason::ForeignWrites).message.contains(&offsets), "while the source is idle");
        assert_eq!(relay.metric("kampa_foreign_records_total"), Some(5.0));
        source.write(topic, numbers(10..20));
        source.commit(group, topic, 0, 12);
        assert!(relay.await_condition(GROUPS_SYNCED, Reason::ForeignWrites).message.contains(group));
        relay.stop();

        let relay = promoting(&bridge).start();
        let wait = relay.await_condition(CUTOVER_COMPLETE, Reason::ForeignWrites).message;
        assert!(wait.contains(&offsets) && wait.contains(group) && wait.contains("acceptForeignWrites"), "{wait}");
        relay.stop();

        let relay = promoting(&bridge).with(json!({"cutover": {"acceptForeignWrites": true}})).start();
        relay.await_condition(CUTOVER_COMPLETE, Reason::Promoted);
        assert!(relay.await_condition(DATA_LOST, Reason::ForeignWritesSkipped).message.contains(&offsets));
    }
}

#[test]
fn records_written_while_no_relay_ran_are_found_and_do_not_hold_promote_up_if_every_group_will_read_them() {
    let (source, target, bridge) = bridge_of(0..10);
    let topic = &bridge.name;
    let group = &bridge.name;
    let bridge = with_groups(&bridge);
    source.commit(group, topic, 0, 5);
    bridge.copy();
    target.write(topic, numbers(100..105));
    source.write(topic, numbers(10..20));

    let relay = promoting(&bridge).start();

    relay.await_condition(CUTOVER_COMPLETE, Reason::Promoted);
    assert!(relay.await_problem(Reason::ForeignWrites).message.contains("offsets 10-14"));
    relay.await_condition(DATA_LOST, Reason::NoLoss);
}

#[test]
fn promote_names_every_range_that_a_group_would_skip_and_the_commands_report_them_with_no_relay() {
    let (source, target, bridge) = bridge_of(0..10);
    let topic = &bridge.name;
    let group = &bridge.name;
    let bridge = with_groups(&bridge);
    for tens in 1..6 {
        bridge.copy();
        target.write(topic, numbers(100..102));
        source.write(topic, numbers(10 * tens..10 * tens + 10));
    }
    source.commit(group, topic, 0, 45);

    let relay = promoting(&bridge).start();

    let wait = relay.await_condition(CUTOVER_COMPLETE, Reason::ForeignWrites).message;
    assert!(wait.contains("offsets 10-11, 22-23, 34-35, 46-47 of"), "{wait}");
    relay.stop();
    assert!(bridge.command("status").1.contains("ForeignWrites"));
    let listed: Value = serde_json::from_str(&bridge.command("offsets list -o json").1).unwrap();
    assert_eq!(listed["partitions"][0]["foreignOffsets"], json!([[10, 11], [22, 23], [34, 35], [46, 47], [58, 59]]));
}

#[test]
fn records_from_before_the_copy_began_are_a_warning_of_plan_and_of_status() {
    let (_, target, bridge) = bridge_of(0..10);
    let topic = &bridge.name;
    let bridge = with_groups(&bridge);
    target.create_topic(topic, 1, &[]);
    target.write(topic, numbers(100..105));

    let (code, plan) = bridge.command("plan");

    assert!(code == 0 && plan.contains("TargetNotEmpty"), "{plan}");
    assert!(bridge.start().await_problem(Reason::TargetNotEmpty).message.contains("offsets 0-4 "));
}

#[test]
fn the_records_of_a_relay_that_crashed_are_not_foreign_and_markers_are_ignored() {
    let (source, target, bridge) = bridge_of(0..10);
    let topic = &bridge.name;
    let group = &bridge.name;
    let crashing = bridge.with(json!({"tuning": {"checkpointInterval": "1m"}})).start();
    target.await_size(topic, 10);
    crashing.end("KILL");
    // The abort marker also stands in for the control batches with which Redpanda begins a transaction.
    target.transactional_writer().begin(topic, numbers(100..102)).abort();
    target.await_size(topic, 13);
    source.commit(group, topic, 0, 5);

    let relay = promoting(&with_groups(&bridge)).start();

    relay.await_condition(CUTOVER_COMPLETE, Reason::Promoted);
    assert_eq!(relay.report().status.problems, []);
    assert_eq!(target.committed(group, topic, 0).unwrap().offset, 5);
}
