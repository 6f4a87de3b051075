//! Messages of status and of the commands name the true cause, and say what to do.

use kampa_crds::{Reason, condition::CAUGHT_UP};
use serde_json::json;

use super::{bridge, bridge_of, numbers, promoting, with_groups};

#[test]
fn records_before_a_start_from_latest_are_not_said_to_be_another_tools_copy() {
    let (source, _, bridge) = bridge_of(0..10);
    let topic = &bridge.name;
    let group = &bridge.name;
    source.commit(group, topic, 0, 4);
    let bridge =
        with_groups(&bridge).with(json!({"startFrom": {"type": "Latest", "formerGroup": format!("old-{topic}")}}));

    let note = bridge.start().await_problem(Reason::GroupBehindTakeover).message;
    let (code, refusal) = bridge.command(&format!("offsets translate --topic {topic} --partition 0 --offset 4"));

    assert!(note.contains("before spec.startFrom") && !note.contains("another tool"), "{note}");
    assert!(code == 1 && refusal.contains("before spec.startFrom"), "{refusal}");
}

#[test]
fn a_prefix_that_was_added_and_removed_is_named_as_a_cause() {
    let (_, _, bridge) = bridge_of(0..10);
    bridge.copy();
    bridge.with(json!({"naming": {"prefix": "old."}})).copy();

    let (code, output) = bridge.run_once();

    assert!(code == Some(1) && output.contains("spec.naming has changed"), "{output}");
}

#[test]
fn after_a_cutover_status_shows_it_and_is_not_caught_up_with_later_writes() {
    let (source, _, bridge) = bridge_of(0..10);
    let topic = &bridge.name;
    let bridge = with_groups(&bridge);
    source.commit(topic, topic, 0, 4);
    promoting(&bridge).copy();

    let (_, status) = bridge.command("status");
    assert!(
        status.contains("Cutover: Promoted") && status.contains("CutOver") && !status.contains("Followed"),
        "{status}"
    );

    source.write(topic, numbers(10..11));
    let relay = bridge.start();
    assert_eq!(relay.await_condition(CAUGHT_UP, Reason::WrittenAfterCutover).status, "False");
    let (_, refusal) = bridge.command("offsets reset --cutover");
    assert!(refusal.contains("end each `kampa run`"), "{refusal}");
}

#[test]
fn an_offset_from_before_the_logs_start_is_not_translated() {
    let (source, _, bridge) = bridge_of(0..100);
    source.delete_records(&bridge.name, 0, 80);
    bridge.copy();
    let translate =
        |offset| bridge.command(&format!("offsets translate --topic {} --partition 0 --offset {offset}", bridge.name));

    let (code, refusal) = translate(7);

    assert!(code == 1 && refusal.contains("The first that has one is 80, at offset 0"), "{refusal}");
    assert_eq!(translate(80), (0, "0\n".into()));
}

#[test]
fn a_plan_lists_internal_topics_apart_from_the_others_that_it_leaves_out() {
    let source = kampa_tests::ScriptedCluster::start(1);
    let bridge = bridge().2;
    let internal = (0..40).map(|number| format!("__internal-{number}"));
    for name in internal.chain([bridge.name.clone(), "payments".into()]) {
        source.script().create_topic(&name, 1, &[]);
    }

    let (_, plan) = bridge.between(source.address(), kampa_tests::shared().1.address()).command("plan");

    assert!(plan.contains("  payments: no name or pattern") && plan.contains("10 more, which -o json lists"), "{plan}");
}
