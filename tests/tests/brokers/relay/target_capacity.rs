//! A target whose limits would refuse the source's records, or whose retention deletes the copies.

use kafka_protocol::messages::{ApiKey, CreateTopicsResponse};
use kampa_crds::{
    Reason,
    condition::{CUTOVER_COMPLETE, DATA_LOST},
};
use kampa_tests::{Record, Service, rewrite, shared, until};
use serde_json::json;

use super::{
    bridge, bridge_of, numbers, on_both_lanes, promoting, scripted_with_configs, texts, with_groups, with_lane,
};

#[test]
fn a_topic_that_kampa_creates_takes_records_from_before_the_sources_limits_were_lowered() {
    on_both_lanes(|lane| {
        let (source, target, bridge) = with_lane(lane, bridge());
        let topic = &bridge.name;
        let next_week = jiff::Timestamp::now().as_millisecond() + 7 * 86_400_000;
        source.create_topic(topic, 1, &[("message.timestamp.after.max.ms", "999999999999")]);
        source.write(topic, [Record { timestamp: Some(next_week), ..Record::of(0) }, Record::of_size(50_000)]);
        source.write(topic, numbers(2..10));
        source.set_config(topic, "message.timestamp.after.max.ms", "1000");
        source.set_config(topic, "max.message.bytes", "10000");

        bridge.with(json!({"onError": {"refusedRecord": "Skip"}})).copy();

        assert!(target.read(topic) == source.read(topic));
    });
}

#[test]
fn copies_that_a_shorter_retention_has_deleted_are_a_loss_until_the_topic_is_filled_again() {
    let (_, target, bridge) = bridge_of(0..100);
    let topic = &bridge.name;
    target.create_topic(topic, 1, &[("retention.bytes", "1000000")]);
    bridge.copy();

    // DeleteRecords stands in for retention, which the broker applies only every five minutes.
    target.delete_records(topic, 0, 40);

    let (code, output) = bridge.run_once();
    assert!(code == Some(1) && output.contains("CopiesDropped") && output.contains("offsets 0-39"), "{output}");
    assert_eq!(bridge.command(&format!("offsets translate --topic {topic} --partition 0 --offset 7")).0, 1);
    let relay = bridge.with_short_timers().start();
    relay.await_condition(DATA_LOST, Reason::CopiesDropped);
    target.delete_topic(topic);
    target.await_size(topic, 100);
    relay.await_condition(DATA_LOST, Reason::NoLoss);
}

#[test]
fn after_a_cutover_nothing_advises_deleting_the_topic_and_deleted_copies_are_not_translated() {
    let (_, target, bridge) = bridge_of(0..100);
    let topic = &bridge.name;
    let translate =
        |offset| bridge.command(&format!("offsets translate --topic {topic} --partition 0 --offset {offset}"));
    target.create_topic(topic, 1, &[("retention.bytes", "1000000")]);
    bridge.copy();
    target.delete_records(topic, 0, 40);

    let relay = promoting(&bridge).start();

    relay.await_condition(CUTOVER_COMPLETE, Reason::Promoted);
    let message = relay.await_condition(DATA_LOST, Reason::CopiesDropped).message;
    assert!(message.contains("keep it") && !message.contains("delete it"), "{message}");
    assert!(bridge.command("plan").1.contains("a cutover is recorded"));
    target.delete_records(topic, 0, 60);
    assert_eq!([translate(59).0, translate(60).0], [1, 0]);
}

#[test]
fn under_an_equal_or_an_overridden_retention_deleted_copies_are_a_loss_only_while_a_group_needs_them() {
    for overrides in [json!({}), json!({"retention.ms": 3_600_000})] {
        let (source, target, bridge) = bridge_of(0..100);
        let topic = &bridge.name;
        let group = &bridge.name;
        let bridge = with_groups(&bridge).with(json!({"topicSync": {"overrides": overrides}}));
        source.commit(group, topic, 0, 40);
        bridge.copy();
        target.delete_records(topic, 0, 40);
        bridge.copy();

        target.delete_records(topic, 0, 60);
        let relay = promoting(&bridge).start();

        let wait = relay.await_condition(CUTOVER_COMPLETE, Reason::CopiesDropped).message;
        assert!(wait.contains(group) && wait.contains("offsets 40-59"), "{wait}");
        relay.await_condition(DATA_LOST, Reason::CopiesDropped);
        source.commit(group, topic, 0, 60);
        relay.await_condition(CUTOVER_COMPLETE, Reason::Promoted);
        relay.await_condition(DATA_LOST, Reason::NoLoss);
    }
}

#[test]
fn redpandas_values_for_what_is_turned_off_become_ones_that_kafka_takes() {
    let (_source, _, bridge) =
        scripted_with_configs(1, &[("delete.retention.ms", "-1"), ("segment.ms", "-1"), ("compression.type", "none")]);

    bridge.copy();

    let target = shared().1;
    let topic = &bridge.name;
    assert_eq!(target.texts(topic), texts(0..10));
    assert_eq!(target.topic_config(topic).get("delete.retention.ms"), Some("3153600000000"));
}

#[test]
fn tiering_follows_where_the_target_has_it_and_is_warned_of_where_not() {
    let tiered = [("remote.storage.enable", "true"), ("local.retention.ms", "3600000"), ("retention.ms", "-1")];
    let (source, _, bridge) = scripted_with_configs(1, &tiered);
    // The real broker has no tiered storage, and refuses these configs. The proxy hides its error, to stand in for a
    // broker that has.
    let rewrites = |key, version, body: &mut _| {
        rewrite(ApiKey::CreateTopics, key, version, body, |response: &mut CreateTopicsResponse| {
            for topic in &mut response.topics {
                topic.error_code = 0;
                topic.error_message = None;
            }
        })
    };
    let tiering = shared().1.emulate(Service { rewrites, ..Service::default() });

    let (_, plan) = bridge.between(source.address(), tiering.address()).command("plan");
    assert!(plan.contains("local.retention.ms=3600000") && plan.contains("remote.storage.enable=true"), "{plan}");
    assert!(!plan.contains("NotTiered"), "{plan}");

    let (code, plan) = bridge.command("plan");
    assert!(code == 0 && plan.contains("NotTiered") && !plan.contains("remote.storage.enable=true"), "{plan}");
    let relay = bridge.start();
    shared().1.await_size(&bridge.name, 10);
    relay.await_ready();
    assert_eq!(relay.await_problem(Reason::NotTiered).topic, Some(bridge.name));
}

#[test]
fn a_state_topic_that_loses_its_compaction_is_named_and_its_state_written_again() {
    let (source, target, bridge) = bridge_of(0..10);
    let topic = &bridge.name;
    let state = &bridge.state_topic();
    let bridge = bridge.by_pattern().with_short_timers();
    let ended = &format!("{topic}-ended");
    source.create_topic(ended, 1, &[]);
    source.write(ended, numbers(0..3));
    promoting(&bridge).with(json!({"cutover": {"topics": [ended]}})).copy();
    source.write(ended, numbers(3..5));
    let relay = bridge.start();
    relay.await_ready();

    target.set_config(state, "cleanup.policy", "delete");
    assert!(relay.await_reason(Reason::StateMismatch).message.contains("cleanup.policy delete"));
    let ends = target.ends(state);
    for (shard, end) in (0..).zip(&ends) {
        target.delete_records(state, shard, *end);
    }
    until("the state again", || target.ends(state), |now| now.iter().zip(&ends).all(|(now, before)| now > before));
    target.set_config(state, "cleanup.policy", "compact");
    relay.await_ready();
    relay.stop();

    source.write(topic, numbers(10..20));
    bridge.copy();
    assert_eq!((target.texts(topic), target.texts(ended)), (texts(0..20), texts(0..3)));
}
