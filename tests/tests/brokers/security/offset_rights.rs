//! What resuming after a crash and `offsets.mode: Identical` do with fewer rights on the target.

use kampa_crds::{Reason, condition::OFFSETS_IDENTICAL};
use kampa_kafka::{
    Operation::{self, *},
    Resource,
};
use kampa_tests::Bridge;
use serde_json::json;

use super::{bridge, numbers, plaintext_spec, secured, user};
use crate::offsets::{assert_identical, write_log_with_gaps};

/// A bridge whose user on the target has the rights of every bridge, and `more` on the topic. Also returns the user.
fn bridge_with_rights(more: &[Operation]) -> (Bridge, String) {
    let [source, target] = secured();
    let user = user(target);
    let clusters = [plaintext_spec(source), target.spec_with_password("sasl", "ScramSha256", &user)];
    let bridge = bridge("Auto").through(clusters, &[target.secret(&[])]).with_env("KAMPA_LOG_LEVEL", "info");
    target.allow(&user, Resource::Topic, &bridge.state_topic(), &[Create, Read, Write, DescribeConfigs]);
    target.allow(&user, Resource::Group, &bridge.group(), &[Read]);
    target.allow(&user, Resource::Topic, &bridge.name, &[&[Write, Create, DescribeConfigs], more].concat());
    (bridge, user)
}

#[test]
fn without_read_on_the_target_a_crash_repeats_records_and_they_are_counted() {
    let [source, target] = secured();
    let (bridge, _) = bridge_with_rights(&[]);
    let topic = &bridge.name;
    source.create_topic(topic, 1, &[]);
    source.write(topic, numbers(0..10));
    let (code, plan) = bridge.command("plan");
    assert!(code == 0 && plan.contains("RepeatsPossible") && plan.contains("Read"), "{plan}");
    bridge.copy();
    let relay = bridge.with(json!({"tuning": {"checkpointInterval": "5m"}})).start();
    relay.await_ready();
    // The broker would itself discard a repeat of the last five batches.
    let writer = source.writer(&[]);
    for number in 10..20 {
        writer.write(topic, numbers(number..number + 1));
        target.await_size(topic, number + 1);
    }

    let relay = bridge.crash_and_restart(relay);

    bridge.await_checkpoint(20);
    assert_eq!(target.texts(topic), Vec::from_iter((0..20).chain(10..20).map(|number| number.to_string())));
    relay.await_metric("kampa_repeated_records_total", 10.0);
    assert!(relay.await_problem(Reason::RecordsRepeated).message.contains("offsets 10-19"));
    relay.await_ready();
}

#[test]
fn a_gap_is_held_while_no_kind_of_marker_is_allowed_and_then_filled_by_empty_transactions() {
    let [source, target] = secured();
    let (bridge, user) = bridge_with_rights(&[]);
    let bridge = bridge.with_identical_offsets();
    let topic = &bridge.name;
    write_log_with_gaps(source, topic);
    let (code, plan) = bridge.command("plan");
    let missing =
        [format!("Read on Topic {topic}"), format!("Delete on Topic {topic}"), "Write on TransactionalId".into()];
    assert!(code == 1 && missing.iter().all(|right| plan.contains(right)), "{plan}");
    target.allow(&user, Resource::Topic, topic, &[Read, Delete]);

    let relay = bridge.start();

    let held = relay.await_condition(OFFSETS_IDENTICAL, Reason::GapUnfillable).message;
    assert!(held.contains("1020") && held.contains("grant"), "{held}");
    assert_eq!(target.size(topic), 1020);
    target.allow(&user, Resource::TransactionalId, &bridge.group(), &[Write]);
    bridge.await_checkpoint(1051);
    assert_identical(source, target, topic);
    assert!(bridge.command("plan").1.contains("filled by empty transactions"));
}

#[test]
fn a_log_start_is_reached_with_markers_if_padding_could_not_be_deleted() {
    let [source, target] = secured();
    let (bridge, user) = bridge_with_rights(&[Read]);
    let bridge = bridge.with_identical_offsets();
    target.allow(&user, Resource::Cluster, "", &[Alter]);
    write_log_with_gaps(source, &bridge.name);

    bridge.copy();

    assert_identical(source, target, &bridge.name);
}
