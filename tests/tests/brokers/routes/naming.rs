//! `spec.naming`, which renames and merges topics, and `spec.topics.partitions`, which selects partitions.

use kampa_crds::{Reason, condition::CUTOVER_COMPLETE};
use kampa_tests::{Record, until};
use serde_json::json;

use super::{DELIVERIES, bridge, expect_refusal, in_partition, numbers, texts, with_group};

#[test]
fn a_renamed_topic_stays_on_the_batch_lane_with_its_groups_and_configs_and_can_be_rolled_back() {
    let naming = json!({"rules": [{"pattern": "t-(.*)", "to": "orders-$1"}], "prefix": "eu.", "suffix": ".v2"});
    let (source, target, bridge) = bridge(1, json!({"naming": naming}));
    let topic = &bridge.name;
    let copy = &format!("eu.orders-{}.v2", &bridge.name[2..]);
    source.write(topic, numbers(0..100));
    source.delete_records(topic, 0, 10);
    source.commit(topic, topic, 0, 60);

    let relay = with_group(&bridge).start();

    target.await_commit(topic, copy, 50);
    assert_eq!((target.texts(copy), target.partitions(topic)), (texts(10..100), None));
    assert_eq!(relay.report().status.lane.as_deref(), Some("Batch"));
    source.set_config(topic, "retention.ms", "99999999");
    until("the config", || target.topic_config(copy), |config| config.get("retention.ms") == Some("99999999"));
    bridge.verify();
    relay.stop();

    let promoted = with_group(&bridge).with(json!({"cutover": {"mode": "Promote", "quietPeriod": "0s"}})).start();
    promoted.await_condition(CUTOVER_COMPLETE, Reason::Promoted);
    target.write(copy, numbers(100..105));
    let back = json!({"topics": {"names": [copy]}, "naming": {"rules": [{"pattern": ".*", "to": topic}], "prefix": "", "suffix": ""}});
    bridge.rollback().with(back).copy();
    assert_eq!(source.texts(topic), texts(10..105));
}

#[test]
fn many_topics_go_into_one_each_in_its_order_and_groups_are_refused_there() {
    for delivery in DELIVERIES {
        let (source, target, bridge) = bridge(2, json!({"delivery": delivery, "state": {"shards": 1}}));
        let all = &format!("all-{}", bridge.name);
        let other = &format!("{}-b", bridge.name);
        let bridge = bridge.by_pattern().with(json!({"naming": {"rules": [{"pattern": ".*", "to": all}]}}));
        source.create_topic(other, 3, &[]);
        let writer = source.writer(&[("batch.num.messages", "100"), ("compression.type", "lz4")]);
        writer.write(&bridge.name, numbers(0..3000));
        writer.write(other, numbers(3000..6000).chain(in_partition(2, numbers(6000..6010))));

        assert!(expect_refusal(&with_group(&bridge), "GroupsInexact").contains("no exact place"));
        assert_eq!(target.partitions(all), None);
        let relay = bridge.start();

        let copy = until("the copy", || target.texts(all), |copy| copy.len() >= 6010);
        let (first, second): (Vec<_>, Vec<_>) = copy.into_iter().partition(|text| text.parse::<i64>().unwrap() < 3000);
        assert!(first == texts(0..3000) && second == texts(3000..6010));
        bridge.verify();
        let status = relay.report().status;
        assert_eq!((status.lane.as_deref(), target.partitions(all)), (Some("Batch"), Some(3)));
        let reasons = Vec::from_iter(status.problems.iter().map(|problem| problem.reason.as_str()));
        assert_eq!(reasons, if delivery == "AtLeastOnce" { &["RepeatsPossible"][..] } else { &[] });
    }
}

#[test]
fn a_name_that_is_illegal_or_feeds_the_bridge_is_refused_before_any_write() {
    let (source, target, bridge) = bridge(1, json!({}));
    let topic = &bridge.name;
    let copy = &format!("{}-copy", bridge.name);
    source.write(topic, numbers(0..3));
    let long = bridge.by_pattern().with(json!({"naming": {"prefix": "x".repeat(245)}}));
    assert!(expect_refusal(&long, "IllegalTopicName").contains("more than 249"));
    assert!(target.topics().iter().all(|name| !name.starts_with("xxx")));

    let within = bridge.between(source.address(), source.address()).with(json!({"naming": {"suffix": "-copy"}}));
    assert!(expect_refusal(&within.by_pattern(), "SameCluster").contains("which the bridge reads too"));
    assert_eq!(source.partitions(copy), None);

    within.copy();
    assert_eq!(source.texts(copy), texts(0..3));
}

#[test]
fn only_the_listed_partitions_are_copied_and_one_that_is_missing_is_named() {
    let (source, target, bridge) = bridge(4, json!({}));
    let topic = &bridge.name;
    source.write(topic, (0..4).map(|partition| Record { partition, ..Record::of(partition) }));
    let only = |partitions| bridge.with(json!({"topics": {"partitions": {topic: partitions}}}));

    let relay = only(json!([3, 1])).start();

    relay.await_ready();
    until("the copy", || target.ends(topic), |ends| *ends == [0, 1, 0, 1]);
    source.set_config(topic, "retention.ms", "99999999");
    until("the config", || target.topic_config(topic), |config| config.get("retention.ms") == Some("99999999"));
    assert_eq!(relay.report().status.partitions, Some(2));
    only(json!([3, 1])).verify();
    relay.stop();
    let relay = only(json!([1, 4])).start();
    assert!(relay.await_reason(Reason::TopicNotFound).message.contains("names 4"));
    assert_eq!(relay.report().status.problems.len(), 1, "the partition that was dropped is no loss");
}
