//! Changes of a source topic's configs are applied to the target topic.

use kampa_crds::{Reason, condition::CONFIGS_SYNCED};
use kampa_tests::until;
use serde_json::json;

use super::bridge_of;

const ALTERED: &str = "changed the target topic's configs";

#[test]
fn a_change_follows_once_and_leaves_configs_that_were_set_on_the_target_alone() {
    let (source, target, bridge) = bridge_of(0..1);
    let topic = &bridge.name;
    let await_config =
        |name, value: &str| until(name, || target.topic_config(topic), |config| config.get(name) == Some(value));
    let relay = bridge.start();
    relay.await_ready();
    target.set_config(topic, "leader.replication.throttled.replicas", "0:1");

    source.set_config(topic, "retention.ms", "86400000");
    assert_eq!(await_config("retention.ms", "86400000").get("leader.replication.throttled.replicas"), Some("0:1"));

    // Someone else changes the config on the target, as Strimzi's topic operator would.
    target.set_config(topic, "retention.ms", "99999999");
    assert!(relay.await_problem(Reason::ConfigDiffers).message.contains("retention.ms 99999999 instead of 86400000"));
    relay.await_ready();
    assert_eq!(relay.process.log().matches(ALTERED).count(), 1);
    relay.stop();

    let (_, unchanged) = bridge.run_once();
    assert!(!unchanged.contains(ALTERED), "{unchanged}");
    source.set_config(topic, "segment.ms", "7200000");
    bridge.copy();
    assert_eq!(await_config("segment.ms", "7200000").get("retention.ms"), Some("99999999"));
}

#[test]
fn an_existing_topic_is_taken_as_it_is_but_for_the_overrides() {
    let (_, target, bridge) = bridge_of(0..1);
    target.create_topic(&bridge.name, 1, &[("retention.ms", "99999999")]);

    bridge.with(json!({"topicSync": {"overrides": {"segment.ms": 7_200_000}}})).copy();

    let config = until(
        "the override",
        || target.topic_config(&bridge.name),
        |config| config.get("segment.ms") == Some("7200000"),
    );
    assert_eq!(config.get("retention.ms"), Some("99999999"));
}

#[test]
fn a_change_follows_in_a_bridge_whose_topics_take_turns_to_be_checked() {
    let (source, target, bridge) = bridge_of(0..1);
    let topics: Vec<String> = (0..60).map(|number| format!("{}-{number}", bridge.name)).collect();
    for topic in &topics {
        source.create_topic(topic, 1, &[]);
    }
    let relay = bridge.with(json!({"topics": {"names": topics}})).start();
    relay.await_condition(CONFIGS_SYNCED, Reason::Synced);

    // These two names have their turns in different rounds.
    for topic in &topics[..2] {
        source.set_config(topic, "retention.ms", "86400000");
        until(topic, || target.topic_config(topic), |config| config.get("retention.ms") == Some("86400000"));
    }
    // The gauge comes from the configs that discovery has read. Every other topic is kept for seven days.
    relay.await_metric("kampa_expiry_seconds", f64::from((58 * 7 + 2) * 86_400));
}
