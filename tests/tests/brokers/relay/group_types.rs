//! Kafka Streams applications and share groups.

use kampa_crds::{
    Reason,
    condition::{CUTOVER_COMPLETE, GROUPS_SYNCED},
};
use kampa_tests::{Record, until};
use serde_json::json;

use super::{bridge_of, numbers, promoting, with_groups};

fn a_streams_application_is_followed_waited_for_and_goes_on_exactly(protocol: &str) {
    let (source, target, bridge) = bridge_of(0..10);
    let topic = &bridge.name;
    let application = &format!("{}-app", bridge.name);
    target.create_topic(topic, 1, &[]);
    target.write(topic, numbers(-5..0));
    let mut running = source.start_streams(application, protocol, topic);
    source.await_commit(application, topic, 10);

    let relay = promoting(&with_groups(&bridge)).start();

    target.await_commit(application, topic, 15);
    assert!(relay.await_condition(CUTOVER_COMPLETE, Reason::WaitingForConsumers).message.contains(application));
    running.signal("TERM");
    running.wait();
    relay.await_condition(CUTOVER_COMPLETE, Reason::Promoted);
    target.write(topic, numbers(10..11));
    let moved = target.start_streams(application, protocol, topic);
    let log = until("a record", || moved.log(), |log| log.contains("read 10"));
    assert_eq!(log.lines().filter(|line| line.starts_with("read ")).count(), 1, "{log}");
}

#[test]
fn a_streams_application_on_the_classic_protocol_moves() {
    a_streams_application_is_followed_waited_for_and_goes_on_exactly("classic");
}

#[test]
fn a_streams_application_on_the_streams_protocol_moves() {
    a_streams_application_is_followed_waited_for_and_goes_on_exactly("streams");
}

#[test]
fn a_share_group_is_waited_for_and_named_before_and_after_the_cutover() {
    let (source, _, bridge) = bridge_of(0..0);
    let topic = &bridge.name;
    let group = &format!("{}-queue", bridge.name);
    let bridge = with_groups(&bridge);
    let mut consumer = source.start_share_consumer(group, topic);
    let writer = source.writer(&[]);
    let write = || {
        writer.write(topic, [Record::of("a job")]);
        consumer.log()
    };
    until("the consumer to get a record", write, |log| log.contains("a job"));

    let (code, plan) = bridge.command("plan");
    assert!(code == 0 && plan.contains(&format!("group {group}: GroupTypeUnsupported: it is a share group")), "{plan}");
    let relay = promoting(&bridge).start();
    assert!(relay.await_condition(CUTOVER_COMPLETE, Reason::WaitingForConsumers).message.contains(group));
    assert_eq!(relay.await_condition(GROUPS_SYNCED, Reason::GroupTypeUnsupported).status, "False");

    // The share group does not hold up a bridge of other topics, even one whose pattern selects the group.
    let (_, _, other) = bridge_of(0..1);
    source.commit(&format!("{topic}-other"), &other.name, 0, 1);
    let selecting = other.with(json!({"groups": {"patterns": [format!("{topic}.*")]}}));
    let (code, output) = promoting(&selecting).run_once();
    assert!(code == Some(0) && !output.contains("share group"), "{output}");

    consumer.signal("TERM");
    relay.await_condition(CUTOVER_COMPLETE, Reason::Promoted);
    relay.stop();
    assert_eq!(bridge.start().await_problem(Reason::GroupTypeUnsupported).group.as_ref(), Some(group));
}
