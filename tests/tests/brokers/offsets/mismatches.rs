//! Target partitions on which a record's offset is already taken.

use kampa_crds::{Reason, condition::OFFSETS_IDENTICAL};
use kampa_tests::{Bridge, Record, ScriptedCluster, shared, until};
use serde_json::json;

use super::{bridge_of, numbers};

#[test]
fn a_target_that_is_past_its_source_or_has_other_records_is_held_before_any_write() {
    for (records, message) in
        [(30, "ends at offset 30, and the copy begins at offset 20"), (5, "0-4, and the copy begins at offset 20")]
    {
        let (_, target, bridge) = bridge_of(20..25);
        target.create_topic(&bridge.name, 1, &[]);
        target.write(&bridge.name, numbers(0..records));

        let (code, plan) = bridge.command("plan");
        let relay = bridge.start();

        assert!(code == 1 && plan.contains(message), "{plan}");
        let held = relay.await_condition(OFFSETS_IDENTICAL, Reason::OffsetMismatch).message;
        assert!(held.contains(message), "{held}");
        assert_eq!((target.size(&bridge.name), target.read(&bridge.name).len() as i64), (records, records));
    }
}

#[test]
fn a_foreign_write_holds_the_partition_and_with_continue_later_gaps_absorb_it_while_groups_stay_exact() {
    let (source, target, bridge) = bridge_of(20..30);
    let topic = &bridge.name;
    let bridge = bridge.with(json!({"groups": {"names": [topic], "interval": "300ms"}}));
    bridge.copy();
    target.write(topic, [Record::of("foreign"), Record::of("foreign")]);
    source.write(topic, numbers(30..35));

    let relay = bridge.start();
    let held = relay.await_condition(OFFSETS_IDENTICAL, Reason::OffsetMismatch).message;
    assert!(held.contains("30") && held.contains("32") && held.contains("onMismatch"), "{held}");
    assert_eq!(target.size(topic), 32);
    until(
        "the plan to name it",
        || bridge.command("plan"),
        |(code, plan)| *code == 1 && plan.contains("OffsetMismatch"),
    );
    relay.stop();

    let bridge = bridge.with(json!({"offsets": {"onMismatch": "Continue"}}));
    let relay = bridge.start();
    source.commit(topic, topic, 0, 33);
    target.await_commit(topic, topic, 35);
    assert_eq!(target.next_of(topic, topic, 0), "33");
    relay.await_condition(OFFSETS_IDENTICAL, Reason::OffsetsShifted);
    let (code, verified) = bridge.command("verify");
    assert!(code == 1 && verified.contains("offset 30"), "{verified}");

    source.transactional_writer().begin(topic, numbers(35..39)).abort();
    source.await_size(topic, 40);
    source.write(topic, numbers(40..45));
    bridge.await_checkpoint(45);
    relay.await_condition(OFFSETS_IDENTICAL, Reason::Identical);
    let last = target.read_with_offsets(topic).pop().unwrap();
    assert_eq!((last.0, last.1.text()), (44, "44".into()));
    assert!(relay.await_problem(Reason::OffsetsShifted).message.contains("30-34"));
}

#[test]
fn after_a_truncation_of_the_source_continue_copies_only_the_new_records_and_reports_their_shift() {
    let (source, target) = (ScriptedCluster::start(1), shared().1);
    let bridge = Bridge::new(source.address(), target.address()).with_identical_offsets();
    let bridge = bridge.with(json!({"offsets": {"onMismatch": "Continue"}, "onError": {"sourceLoss": "Continue"}}));
    let topic = &bridge.name;
    source.script().create_topic(topic, 1, &[]);
    source.script().partition(topic, 0).append(0..10);
    let mut follower = source.script().partition(topic, 0).clone();
    source.script().partition(topic, 0).elect(1);
    source.script().partition(topic, 0).append(10..20);
    bridge.copy();
    // The follower is elected without the records of the last epoch, and without knowing of that epoch.
    follower.elect(1);
    follower.reassign(1);
    follower.append(100..115);
    *source.script().partition(topic, 0) = follower;

    let relay = bridge.start();

    bridge.await_checkpoint(25);
    assert_eq!(target.texts(topic), Vec::from_iter((0..20).chain(100..115).map(|number| number.to_string())));
    assert!(relay.await_problem(Reason::OffsetsShifted).message.contains("offsets 10-24"));
}

#[test]
fn a_failover_warns_of_stored_offsets_and_its_rollback_says_where_they_cannot_be_kept() {
    let (source, target, bridge) = bridge_of(20..30);
    let topic = &bridge.name;
    bridge.copy();
    source.write(topic, numbers(30..33));
    let gone = source.link();
    gone.cut();
    let failing = bridge.between(gone.address(), target.address()).with(json!({"cutover": {"mode": "Failover"}}));
    let relay = failing.with_short_timers().start();
    relay.await_reason(Reason::FailedOver);
    relay.await_problem(Reason::OffsetsBeyondEnd);
    target.write(topic, numbers(100..105));

    let back = bridge.rollback().start();

    let held = back.await_condition(OFFSETS_IDENTICAL, Reason::OffsetMismatch).message;
    assert!(held.contains("ends at offset 33, so the record at offset 30 cannot"), "{held}");
    assert_eq!(source.size(topic), 33);
}
